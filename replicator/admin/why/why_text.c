#include "replicator/admin/why/why_text.h"

#include <inttypes.h>

#include "common/node/names.h"
#include "common/node/units.h"

struct why_text {
    const struct why_facts *facts;
    GString *text;
    json_t *copies, *absent;
    int name_width, location_width;
};

/* The facts as one round saw it. The input points into its own `file`. */
struct angle {
    struct explain_input input;
    struct round_file file;
};

static void take_angle(struct angle *angle, const struct why_facts *facts,
                       const struct file_summary *file_summary)
{
    angle->file = facts->file;
    angle->input = (struct explain_input){facts->policy, facts->settings, facts->topology,
                                          facts->floor, .file = &angle->file};
    if (file_summary->round == 0)
        return;
    angle->file.demand = (const struct round_demand *)file_summary->demand->data;
    angle->file.demand_count = file_summary->demand->len;
    angle->input.verdict = &file_summary->verdict;
    angle->input.plan_copies = file_summary->copies;
}

static struct quantity ago(int64_t seconds)
{
    struct quantity words = {"just now"};
    if (seconds > 1)
        g_snprintf(words.text, sizeof words.text, "%s ago", duration_format(seconds * SECOND).text);
    return words;
}

static void append_indented(GString *out, const char *lines)
{
    while (*lines) {
        size_t length = strcspn(lines, "\n");
        g_string_append_printf(out, "  %.*s\n", (int)length, lines);
        lines += length + (lines[length] == '\n');
    }
}

static void append_use(GString *out, const struct node_answer *answer)
{
    if (answer->requests == 1)
        g_string_append_printf(out, "opened once, %s", ago(answer->idle).text);
    else
        g_string_append_printf(out, "opened %u times, last %s", answer->requests,
                               ago(answer->idle).text);
}

/* Ends a line about one field of the rules. */
static void append_origin(struct why_text *writer, enum rule_field field)
{
    for (unsigned i = 0; i < writer->facts->rule_sources->len; i++) {
        const struct rule_source *source =
            &g_array_index(writer->facts->rule_sources, struct rule_source, i);
        g_autofree char *path = name_printable(source->path ?: "?");
        if (source->given & field)
            g_string_append_printf(writer->text, " (the rule on %s)", path);
    }
    g_string_append_c(writer->text, '\n');
}

static void tell_rules(struct why_text *writer)
{
    static const char *const reach[] = {"on their own node", "in their site", "in their region",
                                        "anywhere"};
    const struct why_facts *facts = writer->facts;
    const struct floor_rule *floor = &facts->floor;
    struct floor_size size = floor_size(facts->topology, floor);
    GString *out = writer->text;
    g_string_append_printf(out, "\nRules\n  policy        %s: %s", facts->policy->name,
                           facts->policy->summary);
    append_origin(writer, RULE_POLICY);
    g_string_append_printf(out, "  copies        at least %u", MAX(floor->copies, 1));
    append_origin(writer, RULE_COPIES);
    if (floor->availability > 0) {
        g_string_append_printf(out, "  availability  %.9g, so the floor is %u", floor->availability,
                               size.wanted);
        append_origin(writer, RULE_AVAILABILITY);
    }
    for (size_t i = 0; i < floor->pin_count; i++) {
        g_string_append_printf(out, "  pin           a primary at %s", floor->pins[i]);
        append_origin(writer, RULE_PINS);
    }
    if (facts->file.hops_limited) {
        g_string_append_printf(out, "  max hops      %u: readers get a copy %s",
                               facts->file.max_hops, reach[facts->file.max_hops]);
        append_origin(writer, RULE_MAX_HOPS);
    }
    if (size.wanted > size.copies)
        g_string_append_printf(out, "  There are too few nodes: the floor is capped at %u.\n",
                               size.copies);
}

static void append_row(struct why_text *writer, const struct topology_node *node, const char *kind,
                       const char *reason)
{
    g_string_append_printf(writer->text, "  %-*s  %-*s  %-8s  %s%s\n", writer->name_width,
                           node->name, writer->location_width, node->location, kind,
                           node->up ? "" : "(node down) ", reason);
}

/* Returns whether the copy goes back to the older of the two rounds. */
static bool tell_copy(struct why_text *writer, const struct topology_node *node,
                      struct copy_holder holder)
{
    const struct why_facts *facts = writer->facts;
    const struct node_answer *answer = &facts->answers[node->index];
    enum copy_cause cause = answer->cause;
    if (holder.primary)
        cause = node->id == facts->state.file.writer ? CAUSE_WRITE : CAUSE_FLOOR;
    struct angle angle;
    take_angle(&angle, facts, &facts->copying);
    bool older = !holder.primary && explain_planned_for(&angle.input, node->id);
    if (!older)
        take_angle(&angle, facts, &facts->last);

    g_autoptr(GString) reason = g_string_new(NULL);
    explain_copy(reason, &angle.input, holder,
                 holder.primary && answer->cause == CAUSE_OUTPUT ? CAUSE_OUTPUT : cause);
    if (!holder.primary && answer->requests > 0)
        append_use(g_string_append(reason, "; "), answer);
    if (!holder.primary && answer->evicted)
        g_string_append(reason, "; first to go when room is needed");
    const char *kind = holder.primary ? "primary" : "ordinary";
    append_row(writer, node, kind, reason->str);
    json_array_append_new(writer->copies,
                          json_pack("{s:s, s:s, s:s, s:s, s:s}", "node", node->name, "location",
                                    node->location, "kind", kind, "cause", copy_cause_name(cause),
                                    "reason", reason->str));
    return older;
}

static void tell_unfinished(struct why_text *writer, const struct topology_node *node,
                            const struct copy *copy)
{
    if (copy->role == ROLE_PRIMARY)
        append_row(writer, node, "coming", "a primary, which has yet to fetch this version");
    else if (copy->held.number > 0)
        append_row(writer, node, "stale", "its next read fetches the blocks that have changed");
    else if (copy->role == ROLE_PLANNED)
        append_row(writer, node, "coming", "planned by a round");
    else
        append_row(writer, node, "partial", "it has the blocks that were used there");
}

/* Returns whether any goes back to the older of the two rounds. */
static bool tell_copies(struct why_text *writer)
{
    const struct why_facts *facts = writer->facts;
    const struct copies *copies = &facts->state.copies;
    g_string_append(writer->text, "\nCopies\n");
    bool older = false;
    for (int primary = 1; primary >= 0; primary--)
        for (uint32_t i = 0; i < facts->file.holder_count; i++) {
            struct copy_holder holder = facts->file.holders[i];
            const struct topology_node *node = topology_find(facts->topology, holder.node);
            if (node && holder.primary == primary)
                older |= tell_copy(writer, node, holder);
        }
    for (const struct copy *copy = copies->list; copy < copies->list + copies->count; copy++) {
        const struct topology_node *node = topology_find(facts->topology, copy->node);
        if (node && !round_file_held_by(&facts->file, copy->node))
            tell_unfinished(writer, node, copy);
    }
    if (facts->file.holder_count == 0)
        g_string_append(writer->text, "  No node has reported all of this version: see `aspenfs "
                                      "replicas` and `aspenfs fsck`.\n");
    return older;
}

/* NULL if the site has a copy, or `first` is not its first node. */
static char *explain_site(const struct why_facts *facts, const struct topology_node *first)
{
    g_autoptr(GString) lines = g_string_new(NULL);
    for (uint32_t i = 0; i < topology_count(facts->topology); i++) {
        const struct topology_node *node = topology_at(facts->topology, i);
        if (node->site != first->site)
            continue;
        if (i < first->index || round_file_held_by(&facts->file, node->id))
            return NULL;
        if (facts->answers[i].requests > 0) {
            g_string_append_printf(lines, "On %s it was ", node->name);
            append_use(lines, &facts->answers[i]);
            g_string_append(lines, ".\n");
        }
    }
    struct angle angle;
    take_angle(&angle, facts, &facts->last);
    explain_absence(lines, &angle.input, first);
    return g_strdup(g_strchomp(lines->str));
}

static const char *absence_field(const struct why_text *writer, size_t index, const char *field)
{
    return json_string_value(json_object_get(json_array_get(writer->absent, index), field));
}

/* Sites that lack a copy for the same reason share a paragraph. */
static void tell_absences(struct why_text *writer)
{
    const struct topology *topology = writer->facts->topology;
    for (uint32_t i = 0; i < topology_count(topology); i++) {
        g_autofree char *reason = explain_site(writer->facts, topology_at(topology, i));
        if (reason)
            json_array_append_new(writer->absent,
                                  json_pack("{s:s, s:s}", "location",
                                            topology_at(topology, i)->location, "reason", reason));
    }
    size_t count = json_array_size(writer->absent);
    bool told[MEMBER_LIMIT] = {0};
    for (size_t i = 0; i < count; i++) {
        if (told[i])
            continue;
        const char *reason = absence_field(writer, i, "reason");
        for (size_t j = i; j < count; j++) {
            if (!g_str_equal(reason, absence_field(writer, j, "reason")))
                continue;
            told[j] = true;
            g_string_append_printf(writer->text, "%s%s", j == i ? "\nNo copy at " : ", ",
                                   absence_field(writer, j, "location"));
        }
        append_indented(g_string_append_c(writer->text, '\n'), reason);
    }
}

static void tell_requests(struct why_text *writer, const struct file_summary *file_summary,
                          bool writes)
{
    uint32_t total = writes ? file_summary->verdict.writes : file_summary->verdict.reads;
    g_string_append_printf(writer->text, "%u %s%s", total, writes ? "write" : "read",
                           total == 1 ? "" : "s");
    unsigned listed = 0;
    for (unsigned i = 0; i < file_summary->demand->len; i++) {
        const struct round_demand *demand =
            &g_array_index(file_summary->demand, struct round_demand, i);
        const struct topology_node *node = topology_find(writer->facts->topology, demand->node);
        uint32_t count = writes ? demand->writes : demand->reads;
        if (node && count == total && count > 0)
            g_string_append_printf(writer->text, " on %s", node->name);
        else if (node && count > 0)
            g_string_append_printf(writer->text, "%s%s %u", listed++ ? ", " : " (", node->name,
                                   count);
    }
    g_string_append(writer->text, listed ? ")" : "");
}

static void tell_round(struct why_text *writer, const struct file_summary *file_summary,
                       const char *which)
{
    g_string_append_printf(
        writer->text, "\nRound %" PRIu64 ", %s (%s, under %s)\n  ", file_summary->round, which,
        ago(round_summary_age(file_summary->closed_at)).text, file_summary->verdict.policy->name);
    tell_requests(writer, file_summary, false);
    g_string_append(writer->text, " and ");
    tell_requests(writer, file_summary, true);
    g_string_append_printf(writer->text, ": %s-intensive.\n",
                           file_summary->verdict.write_intensive ? "write" : "read");
    struct angle angle;
    take_angle(&angle, writer->facts, file_summary);
    g_autoptr(GString) lines = g_string_new(NULL);
    explain_verdict(lines, &angle.input);
    append_indented(writer->text, lines->str);
}

static void tell_all(struct why_text *writer)
{
    const struct why_facts *facts = writer->facts;
    bool older = tell_copies(writer);
    tell_absences(writer);
    tell_rules(writer);
    if (facts->last.round > 0)
        tell_round(writer, &facts->last, "the last that saw it");
    else
        g_string_append(writer->text, "\nNo round has seen a request for it lately.\n");
    if (older)
        tell_round(writer, &facts->copying, "the last that copied it");
    if (json_array_size(writer->absent) > 0)
        g_string_append(writer->text, "\nTo get a copy now, run `aspenfs warm` there; to keep one, "
                                      "`aspenfs rule set --pin`.\n");
}

json_t *why_text_of(const struct why_facts *facts)
{
    g_autoptr(GString) text = g_string_new(NULL);
    struct why_text writer = {facts, text, .copies = json_array(), .absent = json_array()};
    const struct copies *copies = &facts->state.copies;
    for (const struct copy *copy = copies->list; copy < copies->list + copies->count; copy++) {
        const struct topology_node *node = topology_find(facts->topology, copy->node);
        writer.name_width = MAX(writer.name_width, node ? (int)strlen(node->name) : 0);
        writer.location_width = MAX(writer.location_width, node ? (int)strlen(node->location) : 0);
    }

    const struct inode *file = &facts->state.file;
    const struct topology_node *author = topology_find(facts->topology, file->writer);
    g_string_append_printf(text, "%s, last written on %s.\n", size_format(file->version.size).text,
                           author ? author->name : "a former node");
    if (facts->shortfall)
        g_string_append_printf(text, "It is below its floor: %s.\n", facts->shortfall);
    if (file_state_needs_copies(&facts->state))
        tell_all(&writer);
    else
        g_string_append(text, "It has no data, so every node has all of it in its metadata.\n");

    const struct file_summary *last = &facts->last;
    return json_pack("{s:o, s:s, s:i, s:I, s:s?, s:o, s:o, s:s}", "path",
                     name_to_json(facts->path ?: ""), "policy", facts->policy->name, "floor",
                     floor_size(facts->topology, &facts->floor).copies, "round",
                     (json_int_t)last->round, "outcome",
                     last->round ? round_outcome_name(last->verdict.outcome) : NULL, "copies",
                     writer.copies, "absent", writer.absent, "text", text->str);
}
