#include "replicator/policy/core/explain.h"

struct wording {
    const char *name, *words;
};

static const struct wording causes[CAUSE_COUNT] = {
    [CAUSE_UNKNOWN] = {"unknown", "left by an earlier read, write or plan"},
    [CAUSE_READ] = {"read", "read there"},
    [CAUSE_PATH] = {"path", "left on its way to a reader at that site"},
    [CAUSE_WRITE] = {"write", "written there"},
    [CAUSE_FLOOR] = {"floor", "once a primary"},
    [CAUSE_WARM] = {"warm", "fetched by `aspenfs warm`"},
    [CAUSE_PLAN] = {"plan", "placed by an earlier round"},
    [CAUSE_SUCCESSOR] = {"successor", "fetched ahead, as it follows a file that was read there"},
    [CAUSE_WALK] = {"walk", "fetched ahead of a reader who was walking its tree"},
    [CAUSE_NEIGHBOUR] = {"neighbour", "fetched ahead, as others in its directory were read there"},
    [CAUSE_OUTPUT] = {"output", "sent ahead, as that node reads what this file's writer produces"},
    [CAUSE_POPULAR] = {"popular", "fetched ahead, as that node tends to read what others do"},
    [CAUSE_HOPS] = {"hops", "placed to keep its readers within the limit on hops"},
};

static const struct wording outcomes[OUTCOME_COUNT] = {
    [OUTCOME_NOT_PLANNED] = {"not-planned", "Nothing to decide: this policy copies on reads."},
    [OUTCOME_COPIED] = {"copied", "Decision: copy it"},
    [OUTCOME_SERVED] = {"served", "Nothing to decide: no reader lacked a copy."},
    [OUTCOME_OUTRANKED] = {"outranked", "Decision: no new copy, as others ranked higher."},
    [OUTCOME_WRITE_INTENSIVE] = {"write-intensive", "Decision: keep it at its floor, as it is "
                                                    "written more than read."},
    [OUTCOME_BELOW_THRESHOLD] = {"below-threshold",
                                 "Decision: no new copy, as it had too few remote reads."},
    [OUTCOME_NOT_WORTH_IT] = {"not-worth-it",
                              "Decision: no new copy, as one would cost more than it saves."},
    [OUTCOME_NO_ROOM] = {"no-room", "Decision: no new copy, as no node that wanted one had room."},
    [OUTCOME_NO_SOURCE] = {"no-source", "Decision: no new copy, as no holder was up."},
    [OUTCOME_HOPS_UNMET] = {"hops-unmet", "The limit on hops cannot be met: no node near enough to "
                                          "a reader can take a copy."},
    [OUTCOME_BANDWIDTH_UNMET] = {"bandwidth-unmet",
                                 "Decision: no new copy, as no placement fits the links' "
                                 "bandwidth limits\n(the settings links and tree.bandwidth)."},
};

const char *copy_cause_name(enum copy_cause cause)
{
    return causes[cause < CAUSE_COUNT ? cause : CAUSE_UNKNOWN].name;
}

const char *round_outcome_name(enum round_outcome outcome)
{
    return outcome < OUTCOME_COUNT ? outcomes[outcome].name : "unknown";
}

static const char *plural(double count)
{
    return count == 1 ? "" : "s";
}

static const char *name_of(const struct explain_input *input, uint32_t id)
{
    const struct topology_node *node = topology_find(input->topology, id);
    return node ? node->name : "a former node";
}

static const struct round_copy *planned_copy(const struct explain_input *input, uint32_t i)
{
    if (!input->verdict || !input->plan_copies || i >= input->verdict->copy_count)
        return NULL;
    return &g_array_index(input->plan_copies, struct round_copy, input->verdict->first_copy + i);
}

const struct round_copy *explain_planned_for(const struct explain_input *input, uint32_t node)
{
    const struct round_copy *copy;
    for (uint32_t i = 0; (copy = planned_copy(input, i)) && copy->node != node; i++)
        continue;
    return copy;
}

static void explain_primary(GString *out, const struct explain_input *input,
                            const struct topology_node *node, enum copy_cause cause)
{
    for (size_t i = 0; node && i < input->floor.pin_count; i++)
        if (topology_node_within(node, input->floor.pins[i])) {
            g_string_append_printf(out, "pinned to %s by a rule", input->floor.pins[i]);
            return;
        }
    g_string_append_printf(out, "%s for the floor of %u",
                           cause == CAUSE_WRITE ? "written there, and kept" : "placed there",
                           floor_size(input->topology, &input->floor).copies);
    if (cause == CAUSE_OUTPUT)
        g_string_append(out, ", and that node reads what this file's writer produces");
}

void explain_copy(GString *out, const struct explain_input *input, struct copy_holder holder,
                  enum copy_cause cause)
{
    /* A copy that a round once planned may since have gone, and come back for another cause. */
    bool by_plan = cause == CAUSE_PLAN || cause == CAUSE_HOPS || cause == CAUSE_UNKNOWN;
    const struct round_copy *copy = by_plan ? explain_planned_for(input, holder.node) : NULL;
    if (holder.primary)
        explain_primary(out, input, topology_find(input->topology, holder.node), cause);
    else if (copy && copy->cause == CAUSE_PLAN && copy->reads == 0)
        g_string_append_printf(out, "placed by %s, ahead of any read there",
                               input->verdict->policy->name);
    else if (copy && copy->cause == CAUSE_PLAN)
        g_string_append_printf(out, "placed by %s, to serve %u read%s a round",
                               input->verdict->policy->name, copy->reads, plural(copy->reads));
    else
        g_string_append(out, causes[copy ? CAUSE_HOPS : cause].words);
}

static void explain_figures(GString *out, const struct explain_input *input)
{
    const struct round_verdict *verdict = input->verdict;
    if (verdict->policy->explain)
        verdict->policy->explain(out, input);
    if (verdict->rank)
        g_string_append_printf(out, "It ranked %u of %u, and the top %u could be copied.\n",
                               verdict->rank, verdict->ranked, verdict->chosen);
    if (verdict->cost_before > 0)
        g_string_append_printf(out,
                               "Its reads cost %.1f as they were; the best placement costs %.1f.\n",
                               verdict->cost_before, verdict->cost_after);
}

void explain_verdict(GString *out, const struct explain_input *input)
{
    const struct round_verdict *verdict = input->verdict;
    /* Where the reads have made the copies, the figures decided nothing. */
    if (verdict->outcome != OUTCOME_SERVED || verdict->policy->spread == SPREAD_NOWHERE)
        explain_figures(out, input);
    g_string_append_printf(out, "%s\n", outcomes[verdict->outcome].words);
    const struct round_copy *copy;
    for (uint32_t i = 0; (copy = planned_copy(input, i)); i++) {
        g_string_append_printf(out, "  from %s to %s, for %u read%s", name_of(input, copy->source),
                               name_of(input, copy->node), copy->reads, plural(copy->reads));
        if (copy->cause == CAUSE_HOPS)
            g_string_append(out, " and the limit on hops");
        else if (copy->score != copy->reads)
            g_string_append_printf(out, " (score %.3g)", copy->score);
        g_string_append_c(out, '\n');
    }
}

/* What holds for a site's nodes: of `up` and `accepts`, for any; of `has_room`, for all. */
struct site_state {
    bool up, accepts, has_room;
    const struct round_copy *planned;
};

static struct site_state survey_site(const struct explain_input *input, uint32_t site)
{
    struct site_state state = {.has_room = true};
    for (uint32_t i = 0; i < topology_count(input->topology); i++) {
        const struct topology_node *node = topology_at(input->topology, i);
        if (node->site != site || !node->up || node->leaving)
            continue;
        state.up = true;
        state.accepts |= topology_node_accepts(node, input->file->size);
        state.has_room &= topology_node_free(node) >= input->file->size;
        state.planned = state.planned ?: explain_planned_for(input, node->id);
    }
    return state;
}

void explain_absence(GString *out, const struct explain_input *input,
                     const struct topology_node *node)
{
    struct site_state site = survey_site(input, node->site);
    bool written = input->verdict && input->verdict->write_intensive;
    if (!site.up) {
        g_string_append(out, "Its nodes are down or leaving: one must come back first.\n");
    } else if (!site.accepts) {
        g_string_append(out, "No node there has room beside its primaries: add capacity.\n");
    } else if (input->policy->spread != SPREAD_NOWHERE && site.has_room && !written) {
        g_string_append(out, "There is room, so one read there would leave a copy.\n");
    } else {
        if (site.planned)
            g_string_append_printf(out, "The copy that was planned for %s is not there now.\n",
                                   name_of(input, site.planned->node));
        if (round_file_max_hops(input->file, node) <= HOPS_SITE)
            g_string_append(out, "By the limit on hops, one read there earns a copy at the next "
                                 "round.\n");
        else if (input->policy->explain_absence)
            input->policy->explain_absence(out, input, node);
    }
}
