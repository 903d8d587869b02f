#include "replicator/repair/decide/placement.h"

#include <string.h>

#define STAND_IN_LIMIT 2

struct question {
    const struct file_state *state;
    const struct cluster_view *cluster;
    bool safe;
    bool wary; /* of nodes that may not get the version */
    uint32_t excluded;
    uint64_t awaited; /* if not 0, the primaries that lack this version are excluded too */
    const struct topology_node *consumer; /* or NULL */
    const struct floor_choice *taken;     /* to be counted as primaries already, or NULL */
};

static bool is_current(const struct file_state *state, const struct copy *copy)
{
    return copy && copy->held.number >= state->file.version.number;
}

static bool may_not_get_it(const struct question *question, const struct member_view *entry)
{
    const struct file_state *state = question->state;
    return !is_current(state, file_state_copy(state, entry->member.id)) &&
           (member_view_is_sick(entry) ||
            (!question->safe && symptoms_name_unreachable(&entry->symptoms, state->file.writer)));
}

static bool is_excluded(const struct question *question, uint32_t node)
{
    const struct copy *copy = file_state_copy(question->state, node);
    return node == question->excluded ||
           (copy && copy->role == ROLE_PRIMARY && copy->held.number < question->awaited);
}

/* A node that is down keeps its place for a while, unless an fsync() could be waiting for it. */
static bool is_eligible(void *context, const struct topology_node *node)
{
    const struct question *question = context;
    const struct file_state *state = question->state;
    const struct member_view *entry = cluster_view_find(question->cluster, node->id);
    if (is_excluded(question, node->id) || node->leaving ||
        (question->wary && may_not_get_it(question, entry)) ||
        health_declines(&entry->health, state->file.number))
        return false;
    if (node->up)
        return true;
    return !entry->overdue &&
           (question->safe || is_current(state, file_state_copy(state, node->id)));
}

static size_t list_holders(const struct question *question, struct copy_holder *holders)
{
    const struct file_state *state = question->state;
    size_t count = 0;
    for (unsigned i = 0; question->taken && i < question->taken->count; i++)
        holders[count++] = (struct copy_holder){question->taken->nodes[i], true};
    for (unsigned i = 0; i < state->copies.count; i++) {
        const struct copy *copy = &state->copies.list[i];
        if (copy->role == ROLE_PRIMARY || is_current(state, copy))
            holders[count++] = (struct copy_holder){copy->node, copy->role == ROLE_PRIMARY};
    }
    return count;
}

/* The writer comes first only while it is a primary. Once it has handed the file over, or was
 * passed over, it must not take it back for having written it. */
static uint32_t favoured_writer(const struct file_state *state)
{
    const struct copy *copy = file_state_copy(state, state->file.writer);
    return copy && copy->role == ROLE_PRIMARY ? copy->node : TOPOLOGY_NOBODY;
}

static struct floor_choice choose(const struct topology *topology, struct question *question)
{
    const struct file_state *state = question->state;
    const char *pins[RULE_PIN_LIMIT];
    struct copy_holder holders[MEMBER_LIMIT + FLOOR_MAX];
    struct floor_request request = {
        .file = state->file.number,
        .size = state->file.version.bytes,
        .rule = file_state_floor_rule(state, question->cluster, pins),
        .holders = holders,
        .holder_count = list_holders(question, holders),
        .writer = favoured_writer(state),
        .consumer = question->consumer,
        .eligible = is_eligible,
        .context = question,
    };
    return floor_choose(topology, &request);
}

static struct question question_of(const struct file_state *state,
                                   const struct cluster_view *cluster)
{
    return (struct question){
        .state = state,
        .cluster = cluster,
        .safe = file_state_is_safe(state, cluster, state->file.version.number),
        .wary = true,
    };
}

static bool is_complete(const struct floor_choice *choice)
{
    return choice->met && !choice->unmet_pin;
}

/* A disk in doubt is better than none: a false alarm must not leave a file short. */
static void add_last_resorts(struct question *question, struct placement *placement)
{
    struct floor_choice *choice = &placement->choice;
    question->taken = choice;
    struct floor_choice wider = choose(question->cluster->last_resort, question);
    for (unsigned i = 0; i < wider.count && choice->count < FLOOR_MAX; i++) {
        if (topology_find(question->cluster->topology, wider.nodes[i])->leaving) {
            choice->nodes[choice->count++] = wider.nodes[i];
            placement->on_leaving_node = true;
        }
    }
    if (placement->on_leaving_node) {
        choice->met = wider.met;
        choice->unmet_pin = wider.unmet_pin;
        placement->floor = MAX(placement->floor, wider.count);
    }
}

/* Sites or machines. */
typedef uint32_t domain_of(const struct topology_node *node);

static uint32_t site_of(const struct topology_node *node)
{
    return node->site;
}

static uint32_t machine_of(const struct topology_node *node)
{
    return node->machine;
}

/* Whether one of the first `count` of the choice shares the node's domain. */
static bool is_taken(const struct topology *topology, const struct floor_choice *choice,
                     unsigned count, domain_of *domain, const struct topology_node *node)
{
    for (unsigned i = 0; i < count; i++)
        if (domain(topology_find(topology, choice->nodes[i])) == domain(node))
            return true;
    return false;
}

static unsigned spread(const struct topology *topology, const struct floor_choice *choice,
                       domain_of *domain)
{
    unsigned domains = 0;
    for (unsigned i = 0; i < choice->count; i++)
        domains +=
            !is_taken(topology, choice, i, domain, topology_find(topology, choice->nodes[i]));
    return domains;
}

static bool could_spread_further(const struct topology *topology, const struct floor_choice *choice,
                                 domain_of *domain)
{
    bool doubled = spread(topology, choice, domain) < choice->count;
    for (uint32_t i = 0; doubled && i < topology_count(topology); i++) {
        const struct topology_node *node = topology_at(topology, i);
        if (node->up && !node->leaving && !is_taken(topology, choice, choice->count, domain, node))
            return true;
    }
    return false;
}

static bool is_live_primary(const struct file_state *state, const struct cluster_view *cluster,
                            const struct copy *copy)
{
    return copy->role == ROLE_PRIMARY && is_current(state, copy) &&
           cluster_view_is_up(cluster, copy->node);
}

static bool pin_is_held(const struct file_state *state, const struct cluster_view *cluster,
                        const char *pin)
{
    for (unsigned i = 0; i < state->copies.count; i++) {
        const struct copy *copy = &state->copies.list[i];
        if (is_live_primary(state, cluster, copy) &&
            topology_node_within(topology_find(cluster->topology, copy->node), pin))
            return true;
    }
    return false;
}

static void count_copies(const struct file_state *state, const struct cluster_view *cluster,
                         struct placement *placement)
{
    unsigned primaries = 0;
    for (unsigned i = 0; i < state->copies.count; i++)
        primaries += is_live_primary(state, cluster, &state->copies.list[i]);
    placement->live_copies = file_state_live_copies(state, cluster);
    placement->below = primaries < placement->floor;
    for (unsigned i = 0; i < state->rule.pin_count; i++)
        placement->below |= !pin_is_held(state, cluster, state->rule.pins[i]);
}

static void add_step(struct placement *placement, uint32_t node, enum role role, uint32_t others)
{
    placement->steps[placement->step_count++] = (struct placement_step){node, role, others};
}

static void name_primaries(const struct file_state *state, struct placement *placement)
{
    for (unsigned i = 0; i < placement->choice.count; i++) {
        const struct copy *copy = file_state_copy(state, placement->choice.nodes[i]);
        if (!copy || copy->role != ROLE_PRIMARY)
            add_step(placement, placement->choice.nodes[i], ROLE_PRIMARY, 0);
    }
}

/* A copy on a node that is down does not stand in for one that is up. */
static bool choice_is_in_place(const struct file_state *state, const struct cluster_view *cluster,
                               const struct floor_choice *choice)
{
    for (unsigned i = 0; i < choice->count; i++) {
        const struct copy *copy = file_state_copy(state, choice->nodes[i]);
        if (!copy || !is_live_primary(state, cluster, copy))
            return false;
    }
    return choice->met;
}

static void demote_the_rest(const struct file_state *state, struct placement *placement)
{
    for (unsigned i = 0; i < state->copies.count; i++) {
        const struct copy *copy = &state->copies.list[i];
        if (copy->role == ROLE_PRIMARY && !placement_chooses(placement, copy->node))
            add_step(placement, copy->node, ROLE_ORDINARY, placement->choice.count);
    }
}

/* With no data, there is only a node to let go that is on its way out. */
static void release_leavers(const struct file_state *state, const struct cluster_view *cluster,
                            struct placement *placement)
{
    for (unsigned i = 0; i < state->copies.count; i++) {
        const struct copy *copy = &state->copies.list[i];
        const struct topology_node *node = topology_find(cluster->topology, copy->node);
        if (copy->role == ROLE_PRIMARY && node && node->leaving)
            add_step(placement, copy->node, ROLE_ORDINARY, 0);
    }
}

void placement_decide(const struct file_state *state, const struct cluster_view *cluster,
                      struct placement *placement)
{
    placement_decide_for(state, cluster, TOPOLOGY_NOBODY, placement);
}

void placement_decide_for(const struct file_state *state, const struct cluster_view *cluster,
                          uint32_t consumer, struct placement *placement)
{
    memset(placement, 0, offsetof(struct placement, steps));
    placement->floor = file_state_floor(state, cluster);
    if (!file_state_needs_copies(state)) {
        placement->choice.met = true;
        release_leavers(state, cluster, placement);
        return;
    }

    struct question question = question_of(state, cluster);
    question.consumer = topology_find(cluster->topology, consumer);
    placement->choice = choose(cluster->topology, &question);
    if (!is_complete(&placement->choice)) {
        question.wary = false;
        placement->choice = choose(cluster->topology, &question);
    }
    placement->floor = MAX(placement->floor, placement->choice.count);
    if (!is_complete(&placement->choice))
        add_last_resorts(&question, placement);
    placement->same_site = could_spread_further(cluster->topology, &placement->choice, site_of);
    placement->same_machine =
        could_spread_further(cluster->topology, &placement->choice, machine_of);
    count_copies(state, cluster, placement);
    if (state->discarded)
        return;
    name_primaries(state, placement);
    if (choice_is_in_place(state, cluster, &placement->choice))
        demote_the_rest(state, placement);
}

bool placement_can_spare(const struct file_state *state, const struct cluster_view *cluster,
                         uint32_t node)
{
    struct question question = question_of(state, cluster);
    question.excluded = node;
    struct floor_choice choice = choose(cluster->topology, &question);
    return !state->discarded && is_complete(&choice);
}

uint32_t placement_stand_in(const struct file_state *state, const struct cluster_view *cluster,
                            uint64_t number)
{
    unsigned primaries = 0;
    for (unsigned i = 0; i < state->copies.count; i++)
        primaries += state->copies.list[i].role == ROLE_PRIMARY &&
                     cluster_view_is_up(cluster, state->copies.list[i].node);
    struct question question = question_of(state, cluster);
    question.awaited = number;
    struct floor_choice choice = choose(cluster->topology, &question);
    for (unsigned i = 0;
         i < choice.count && primaries < file_state_floor(state, cluster) + STAND_IN_LIMIT; i++) {
        const struct copy *copy = file_state_copy(state, choice.nodes[i]);
        if (!copy || copy->role != ROLE_PRIMARY)
            return choice.nodes[i];
    }
    return NO_NODE;
}

bool placement_may_pass(const struct file_state *state, const struct cluster_view *cluster,
                        uint32_t node, uint32_t heir)
{
    const struct topology *topology = cluster->topology;
    struct question question = question_of(state, cluster);
    struct floor_choice now = choose(topology, &question);
    question.excluded = node;
    struct floor_choice then = choose(topology, &question);
    return floor_choice_includes(&now, node) && !floor_choice_includes(&now, heir) &&
           floor_choice_includes(&then, heir) && is_complete(&then) && then.count <= now.count &&
           spread(topology, &then, site_of) >= spread(topology, &now, site_of) &&
           spread(topology, &then, machine_of) >= spread(topology, &now, machine_of);
}

bool placement_doubles_up(const struct placement *placement, const struct cluster_view *cluster,
                          const struct topology_node *other)
{
    const struct floor_choice *choice = &placement->choice;
    return spread(cluster->topology, choice, machine_of) < choice->count &&
           !is_taken(cluster->topology, choice, choice->count, machine_of, other);
}

bool placement_demotes(const struct placement *placement)
{
    return placement->step_count > 0 && placement->steps[0].others > 0;
}

void placement_record(const struct placement *placement, uint64_t inode, GArray *records)
{
    for (unsigned i = 0; i < placement->step_count; i++) {
        const struct placement_step *step = &placement->steps[i];
        struct record record = {.type = RECORD_PLACE,
                                .place = {inode, step->node, step->role, step->others}};
        g_array_append_val(records, record);
    }
}

bool placement_chooses(const struct placement *placement, uint32_t node)
{
    return floor_choice_includes(&placement->choice, node);
}

bool placement_holds(const struct placement *placement, const struct file_state *state,
                     uint64_t number)
{
    for (unsigned i = 0; i < placement->choice.count; i++) {
        const struct copy *copy = file_state_copy(state, placement->choice.nodes[i]);
        if (!copy || copy->role != ROLE_PRIMARY || copy->held.number < number)
            return false;
    }
    return is_complete(&placement->choice);
}
