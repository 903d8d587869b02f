#include "replicator/policy/explain.h"

#include <string.h>

static const struct wording {
    const char *name, *words;
} causes[CAUSE_COUNT] =
    {
        [CAUSE_UNKNOWN] = {"unknown", "kept from an earlier read, write or plan"},
        [CAUSE_READ] = {"read", "it was read there"},
        [CAUSE_PATH] = {"path", "it passed through on its way to a reader"},
        [CAUSE_WRITE] = {"write", "it was written there"},
        [CAUSE_FLOOR] = {"floor", "it was once needed for the floor"},
        [CAUSE_WARM] = {"warm", "it was asked for with `aspenfs warm`"},
        [CAUSE_PLAN] = {"plan", "an earlier round chose this node"},
        [CAUSE_SUCCESSOR] = {"successor",
                             "fetched ahead: it tends to follow a file that was read there"},
        [CAUSE_WALK] = {"walk", "fetched ahead of a reader who was walking its directory"},
        [CAUSE_POPULAR] = {"popular", "fetched ahead: this node tends to read what others read"},
        [CAUSE_HOPS] = {"hops", "a rule limits how far a reader may be from a copy"},
},
  outcomes[OUTCOME_COUNT] = {
      [OUTCOME_NOT_PLANNED] = {"not-planned", "nothing, as this policy copies on reads"},
      [OUTCOME_COPIED] = {"copied", "to copy it"},
      [OUTCOME_SERVED] = {"served", "no new copy, as no reader lacked one"},
      [OUTCOME_OUTRANKED] = {"outranked", "no new copy, as other files ranked higher"},
      [OUTCOME_WRITE_INTENSIVE] = {"write-intensive",
                                   "to keep it at its floor, as it is written more than read"},
      [OUTCOME_BELOW_THRESHOLD] = {"below-threshold",
                                   "no new copy, as it had too few remote reads"},
      [OUTCOME_NOT_WORTH_IT] = {"not-worth-it",
                                "no new copy, as one would cost more than it saves"},
      [OUTCOME_NO_ROOM] = {"no-room", "no new copy, as no node that wanted one could take it"},
      [OUTCOME_NO_SOURCE] = {"no-source", "no new copy, as no holder was up"},
      [OUTCOME_HOPS_UNMET] = {"hops-unmet", "that the limit on hops cannot be met: no node near "
                                            "enough to a reader can take a copy"},
      [OUTCOME_BANDWIDTH_UNMET] = {"bandwidth-unmet",
                                   "to keep it at its floor, as no placement fits the links' "
                                   "bandwidth limit (tree.bandwidth)"},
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

static void append_indented(GString *out, const GString *lines)
{
    for (const char *line = lines->str; *line;) {
        size_t length = strcspn(line, "\n");
        g_string_append_printf(out, "  %.*s\n", (int)length, line);
        line += length + (line[length] == '\n');
    }
}

static void explain_primary(GString *out, const struct explain_input *input,
                            const struct topology_node *node, enum copy_cause cause)
{
    for (size_t i = 0; node && i < input->floor.pin_count; i++)
        if (topology_node_within(node, input->floor.pins[i])) {
            g_string_append_printf(out, "a rule pins it to %s", input->floor.pins[i]);
            return;
        }
    g_string_append_printf(out, "part of its floor of %u",
                           floor_size(input->topology, &input->floor).copies);
    if (cause == CAUSE_WRITE)
        g_string_append(out, ", and written there");
}

void explain_copy(GString *out, const struct explain_input *input, size_t index)
{
    const struct copy_holder *holder = &input->file->holders[index];
    enum copy_cause cause = input->causes ? input->causes[index] : CAUSE_UNKNOWN;
    if (holder->primary) {
        explain_primary(out, input, topology_find(input->topology, holder->node), cause);
        return;
    }
    const struct round_copy *copy;
    for (uint32_t i = 0; (copy = planned_copy(input, i)); i++) {
        if (copy->node != holder->node)
            continue;
        if (copy->cause == CAUSE_HOPS)
            g_string_append(out, causes[CAUSE_HOPS].words);
        else
            g_string_append_printf(out, "%s chose this node, to serve %u read%s a round",
                                   input->verdict->policy->name, copy->reads, plural(copy->reads));
        return;
    }
    g_string_append(out, causes[cause < CAUSE_COUNT ? cause : CAUSE_UNKNOWN].words);
    uint32_t reads = round_file_reads_at(input->file, holder->node);
    if (reads)
        g_string_append_printf(out, " (%u read%s in its last round)", reads, plural(reads));
}

void explain_verdict(GString *out, const struct explain_input *input)
{
    const struct round_verdict *verdict = input->verdict;
    if (!verdict) {
        g_string_append(out, "No recent round saw a request for it.\n");
        return;
    }
    g_string_append_printf(out, "It had %u read%s and %u write%s, so it is %s-intensive.\n",
                           verdict->reads, plural(verdict->reads), verdict->writes,
                           plural(verdict->writes), verdict->write_intensive ? "write" : "read");
    if (verdict->policy->explain)
        verdict->policy->explain(out, input);
    if (verdict->rank)
        g_string_append_printf(out, "It ranked %u of %u; the top %u could be copied.\n",
                               verdict->rank, verdict->ranked, verdict->chosen);
    if (verdict->cost_before > 0)
        g_string_append_printf(out,
                               "Its reads cost %.4g as they were; the best placement costs %.4g.\n",
                               verdict->cost_before, verdict->cost_after);
    g_string_append_printf(out, "%s decided %s.\n", verdict->policy->name,
                           outcomes[verdict->outcome].words);
    const struct round_copy *copy;
    for (uint32_t i = 0; (copy = planned_copy(input, i)); i++) {
        g_string_append_printf(out, "  to %s from %s, for %u read%s", name_of(input, copy->node),
                               name_of(input, copy->source), copy->reads, plural(copy->reads));
        if (copy->cause == CAUSE_HOPS)
            g_string_append(out, " and the limit on hops");
        else if (copy->score != copy->reads)
            g_string_append_printf(out, " (score %.3g)", copy->score);
        g_string_append_c(out, '\n');
    }
}

/* Says so, and returns true, if the policy has no say in the matter. */
static bool explain_obstacle(GString *out, const struct explain_input *input,
                             const struct topology_node *member)
{
    bool up = false, room = false;
    for (uint32_t i = 0; i < topology_count(input->topology); i++) {
        const struct topology_node *node = topology_at(input->topology, i);
        up |= node->site == member->site && node->up && !node->leaving;
        room |= node->site == member->site && topology_node_accepts(node, input->file->size);
    }
    if (!up)
        g_string_append(out, "Its nodes are down or leaving: one must come back first.\n");
    else if (!room)
        g_string_append(out, "No node there has room beside its primaries: add capacity.\n");
    return !room;
}

void explain_absence(GString *out, const struct explain_input *input,
                     const struct topology_node *node)
{
    if (explain_obstacle(out, input, node))
        return;
    const struct round_copy *copy;
    for (uint32_t i = 0; (copy = planned_copy(input, i)); i++)
        if (topology_hops(input->topology, copy->node, node->id) <= HOPS_SITE) {
            g_string_append_printf(out,
                                   "A copy was planned for %s: it is on its way, or was "
                                   "declined or evicted there.\n",
                                   name_of(input, copy->node));
            return;
        }
    double reads = 0;
    for (uint32_t i = 0; i < input->file->demand_count; i++)
        if (topology_hops(input->topology, input->file->demand[i].node, node->id) <= HOPS_SITE)
            reads += input->file->demand[i].reads;
    if (reads > 0)
        g_string_append_printf(out, "It was read there %.0f time%s in its last round.\n", reads,
                               plural(reads));
    if (input->policy->explain_absence)
        input->policy->explain_absence(out, input, node);
}

static void explain_floor(GString *out, const struct explain_input *input)
{
    struct floor_size size = floor_size(input->topology, &input->floor);
    g_string_append_printf(out, "Policy %s: %s.\n", input->policy->name, input->policy->summary);
    g_string_append_printf(out, "Floor: %u primary cop%s, from copies = %u", size.copies,
                           size.copies == 1 ? "y" : "ies", MAX(input->floor.copies, 1));
    if (input->floor.availability > 0)
        g_string_append_printf(out, " and availability = %.9g", input->floor.availability);
    if (size.wanted > size.copies)
        g_string_append_printf(out, "; %u are wanted, but there are too few nodes", size.wanted);
    g_string_append(out, ".\n");
    if (input->file->hops_limited)
        g_string_append_printf(out, "A rule keeps each reader within %u hop%s of a copy.\n",
                               input->file->max_hops, plural(input->file->max_hops));
}

static void explain_copies(GString *out, const struct explain_input *input)
{
    g_string_append(out, input->file->holder_count ? "\nCopies\n" : "\nNo node holds a copy.\n");
    for (uint32_t i = 0; i < input->file->holder_count; i++) {
        const struct copy_holder *holder = &input->file->holders[i];
        const struct topology_node *node = topology_find(input->topology, holder->node);
        g_string_append_printf(out, "  %s (%s%s), %s: ", name_of(input, holder->node),
                               node ? node->location : "removed", node && !node->up ? ", down" : "",
                               holder->primary ? "primary" : "ordinary");
        explain_copy(out, input, i);
        g_string_append(out, ".\n");
    }
}

static void explain_absences(GString *out, const struct explain_input *input)
{
    g_autofree bool *done = g_new0(bool, topology_site_count(input->topology) + 1);
    for (uint32_t i = 0; i < input->file->holder_count; i++) {
        const struct topology_node *node =
            topology_find(input->topology, input->file->holders[i].node);
        if (node)
            done[node->site] = true;
    }
    bool any = false;
    for (uint32_t i = 0; i < topology_count(input->topology); i++) {
        const struct topology_node *node = topology_at(input->topology, i);
        if (done[node->site])
            continue;
        done[node->site] = any = true;
        g_autoptr(GString) lines = g_string_new(NULL);
        explain_absence(lines, input, node);
        g_string_append_printf(out, "\nNo copy at %s\n", node->location);
        append_indented(out, lines);
    }
    if (any)
        g_string_append(out, "\nTo get a copy now, run `aspenfs warm` there; to keep one, use "
                             "`aspenfs rule set --pin`.\n");
}

void explain_file(GString *out, const struct explain_input *input)
{
    explain_floor(out, input);
    explain_copies(out, input);
    g_autoptr(GString) lines = g_string_new(NULL);
    explain_verdict(lines, input);
    g_string_append(out, "\nIts last round\n");
    append_indented(out, lines);
    explain_absences(out, input);
}
