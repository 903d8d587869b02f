#include "replicator/policy/core/floor.h"

#include "replicator/policy/core/hash_random.h"

#include <math.h>
#include <stdlib.h>

#define COST_NOISE 0.05 /* hops by which two measurements of equal links may differ */
#define PRIOR_STABILITY 0.95
#define PRIOR_SECONDS 86400.0

/* The tolerance keeps rounding from costing a copy: 0.3 * 0.3 is a little more than 1 - 0.91. */
static bool reaches(double all_down, double availability)
{
    return all_down <= (1 - availability) * (1 + 1e-9);
}

unsigned floor_copies_for(double stability, double availability)
{
    unsigned copies = 1;
    while (copies < FLOOR_MAX && !reaches(pow(1 - stability, copies), availability))
        copies++;
    return copies;
}

double floor_stability(double seconds_up, double seconds_observed)
{
    double observed = MAX(seconds_observed, 0);
    return (CLAMP(seconds_up, 0, observed) + PRIOR_STABILITY * PRIOR_SECONDS) /
           (observed + PRIOR_SECONDS);
}

double floor_availability(const struct topology *topology, const uint32_t *nodes, size_t count)
{
    double all_down = 1;
    for (size_t i = 0; i < count; i++) {
        const struct topology_node *node = topology_find(topology, nodes[i]);
        all_down *= node ? 1 - node->stability : 1;
    }
    return 1 - all_down;
}

static int by_falling_value(const void *a, const void *b)
{
    double x = *(const double *)a, y = *(const double *)b;
    return (x < y) - (x > y);
}

/* Past the last node, counts as if there were more like it: that is what a cap withholds. */
static unsigned copies_for_availability(const struct topology *topology, double availability)
{
    uint32_t count = topology_count(topology);
    if (availability <= 0 || count == 0)
        return 1;
    g_autofree double *stabilities = g_new(double, count);
    for (uint32_t i = 0; i < count; i++)
        stabilities[i] = topology_at(topology, i)->stability;
    qsort(stabilities, count, sizeof *stabilities, by_falling_value);

    unsigned copies = 0;
    double all_down = 1;
    do {
        all_down *= 1 - stabilities[MIN(copies, count - 1)];
        copies++;
    } while (copies < FLOOR_MAX && !reaches(all_down, availability));
    return copies;
}

struct floor_size floor_size(const struct topology *topology, const struct floor_rule *rule)
{
    unsigned needed = copies_for_availability(topology, rule->availability);
    unsigned wanted = MAX(rule->copies, needed);
    unsigned most = CLAMP(topology_count(topology), 1, FLOOR_MAX);
    return (struct floor_size){.copies = MIN(wanted, most), .wanted = wanted};
}

/* What a node has of the file, the best last. */
enum standing {
    HOLDS_NOTHING,
    HOLDS_ORDINARY,
    HOLDS_PRIMARY,
    HOLDS_AS_WRITER,
};

struct candidate {
    const struct topology_node *node;
    enum standing standing;
    bool chosen, machine_taken, site_taken, region_taken, consumes;
    double burden;
};

struct chooser {
    struct candidate *candidates;
    size_t count;
    double all_down;
    struct floor_choice choice;
};

static enum standing standing_of(const struct floor_request *request, uint32_t node)
{
    for (size_t i = 0; i < request->holder_count; i++) {
        if (request->holders[i].node != node)
            continue;
        if (node == request->writer)
            return HOLDS_AS_WRITER;
        return request->holders[i].primary ? HOLDS_PRIMARY : HOLDS_ORDINARY;
    }
    return HOLDS_NOTHING;
}

static bool is_candidate(const struct floor_request *request, const struct topology_node *node,
                         enum standing standing)
{
    bool eligible =
        request->eligible ? request->eligible(request->context, node) : node->up && !node->leaving;
    if (!eligible || standing >= HOLDS_PRIMARY)
        return eligible;
    return standing == HOLDS_ORDINARY ? node->up : topology_node_accepts(node, request->size);
}

#define LARGEST_BURST 64 /* files */

/* The paper's best responsible node has few primary bytes and good stability. Here the bytes are a
 * share of the node's room, and a node that is only new counts as no less stable than the best. The
 * figures lag, so a burst of new files would all go to one node: each draws lots, weighted by that
 * measure, and a node feels the file as many times over as it is smaller than the largest. */
static double burden_of(const struct floor_request *request, const struct topology_node *node,
                        uint64_t largest)
{
    double room = (double)node->capacity + 1;
    double size = ((double)request->size + 1) * MIN(((double)largest + 1) / room, LARGEST_BURST);
    double responsibility = ((double)node->primary_bytes + size) / room;
    double risk = MAX(1 - node->stability, 1 - PRIOR_STABILITY);
    return responsibility * risk * (1 + mix_fraction(request->file, node->id));
}

/* Only a new copy is steered to a new region: moving one that exists is not worth its bytes. */
static bool is_better(const struct candidate *a, const struct candidate *b)
{
    if (a->machine_taken != b->machine_taken)
        return b->machine_taken;
    if (a->site_taken != b->site_taken)
        return b->site_taken;
    if (a->standing != b->standing)
        return a->standing > b->standing;
    if (a->node->up != b->node->up)
        return a->node->up;
    if (a->standing == HOLDS_NOTHING && a->region_taken != b->region_taken)
        return b->region_taken;
    if (a->standing == HOLDS_NOTHING && a->consumes != b->consumes)
        return a->consumes;
    if (a->standing == HOLDS_PRIMARY && a->node->stability != b->node->stability)
        return a->node->stability > b->node->stability;
    return a->burden < b->burden;
}

/* Adds the best candidate within `place`, or anywhere if that is NULL. */
static bool choose_one(struct chooser *chooser, const char *place)
{
    struct candidate *best = NULL, *end = chooser->candidates + chooser->count;
    for (struct candidate *each = chooser->candidates; each < end; each++)
        if (!each->chosen && (!place || topology_node_within(each->node, place)) &&
            (!best || is_better(each, best)))
            best = each;
    if (!best || chooser->choice.count == FLOOR_MAX)
        return false;

    best->chosen = true;
    chooser->choice.nodes[chooser->choice.count++] = best->node->id;
    chooser->all_down *= 1 - best->node->stability;
    for (struct candidate *each = chooser->candidates; each < end; each++) {
        each->machine_taken |= each->node->machine == best->node->machine;
        each->site_taken |= each->node->site == best->node->site;
        each->region_taken |= each->node->region == best->node->region;
    }
    return true;
}

static bool pin_is_served(const struct chooser *chooser, const char *pin)
{
    for (size_t i = 0; i < chooser->count; i++)
        if (chooser->candidates[i].chosen && topology_node_within(chooser->candidates[i].node, pin))
            return true;
    return false;
}

struct floor_choice floor_choose(const struct topology *topology,
                                 const struct floor_request *request)
{
    const struct floor_rule *rule = &request->rule;
    g_autofree struct candidate *candidates = g_new(struct candidate, topology_count(topology) + 1);
    struct chooser chooser = {.candidates = candidates, .all_down = 1};
    uint64_t largest = 0;
    for (uint32_t i = 0; i < topology_count(topology); i++)
        largest = MAX(largest, topology_at(topology, i)->capacity);
    for (uint32_t i = 0; i < topology_count(topology); i++) {
        const struct topology_node *node = topology_at(topology, i);
        enum standing standing = standing_of(request, node->id);
        if (is_candidate(request, node, standing))
            candidates[chooser.count++] = (struct candidate){
                .node = node,
                .standing = standing,
                .consumes = request->consumer && request->consumer->id == node->id,
                .burden = burden_of(request, node, largest)};
    }

    struct floor_choice *choice = &chooser.choice;
    for (size_t i = 0; i < rule->pin_count; i++)
        if (!pin_is_served(&chooser, rule->pins[i]) && !choose_one(&chooser, rule->pins[i]) &&
            !choice->unmet_pin)
            choice->unmet_pin = rule->pins[i];

    unsigned least = floor_size(topology, rule).copies;
    unsigned most = MIN(topology_count(topology), FLOOR_MAX);
    do {
        choice->met = choice->count >= least &&
                      (reaches(chooser.all_down, rule->availability) || choice->count == most);
    } while (!choice->met && choose_one(&chooser, NULL));
    choice->availability = 1 - chooser.all_down;
    return *choice;
}

const struct topology_node *floor_consumer(const struct topology *topology, uint32_t writer,
                                           uint32_t reader, uint64_t size)
{
    const struct topology_node *from = topology_find(topology, writer);
    const struct topology_node *consumer = topology_find(topology, reader);
    if (!from || !consumer || consumer->primary_bytes + size > consumer->capacity / 2)
        return NULL;
    double rivals = 0, cost = 0, risk = 0;
    for (uint32_t i = 0; i < topology_count(topology); i++) {
        const struct topology_node *node = topology_at(topology, i);
        if (!node->up || topology_node_hops(from, node) != topology_node_hops(from, consumer))
            continue;
        rivals++;
        cost += topology_cost(topology, from, node);
        risk += 1 - node->stability;
    }
    bool fit = rivals > 0 &&
               topology_cost(topology, from, consumer) <= cost / rivals + COST_NOISE &&
               1 - consumer->stability <= 1.5 * risk / rivals;
    return fit ? consumer : NULL;
}

bool floor_choice_includes(const struct floor_choice *choice, uint32_t node)
{
    for (unsigned i = 0; i < choice->count; i++)
        if (choice->nodes[i] == node)
            return true;
    return false;
}
