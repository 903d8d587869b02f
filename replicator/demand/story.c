#include "replicator/demand/story.h"

#include <inttypes.h>

#include "common/node/names.h"
#include "common/node/units.h"

struct story {
    const struct dossier *dossier;
    GString *text;
    json_t *copies, *absent;
    int name_width, location_width;
};

/* The dossier as one round saw it. The input points into its own `file`. */
struct angle {
    struct explain_input input;
    struct round_file file;
};

static void take_angle(struct angle *angle, const struct dossier *dossier,
                       const struct account *account)
{
    angle->file = dossier->file;
    angle->input = (struct explain_input){dossier->policy, dossier->settings, dossier->topology,
                                          dossier->floor, .file = &angle->file};
    if (account->round == 0)
        return;
    angle->file.demand = (const struct round_demand *)account->demand->data;
    angle->file.demand_count = account->demand->len;
    angle->input.verdict = &account->verdict;
    angle->input.plan_copies = account->copies;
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

static void append_use(GString *out, const struct testimony *testimony)
{
    if (testimony->requests == 1)
        g_string_append_printf(out, "opened once, %s", ago(testimony->idle).text);
    else
        g_string_append_printf(out, "opened %u times, last %s", testimony->requests,
                               ago(testimony->idle).text);
}

/* Ends a line about one field of the rules. */
static void append_origin(struct story *story, enum rule_field field)
{
    for (guint i = 0; i < story->dossier->rulings->len; i++) {
        const struct ruling *ruling = &g_array_index(story->dossier->rulings, struct ruling, i);
        g_autofree char *path = name_printable(ruling->path ?: "?");
        if (ruling->given & field)
            g_string_append_printf(story->text, " (the rule on %s)", path);
    }
    g_string_append_c(story->text, '\n');
}

static void tell_rules(struct story *story)
{
    static const char *const reach[] = {"on their own node", "in their site", "in their region",
                                        "anywhere"};
    const struct dossier *dossier = story->dossier;
    const struct floor_rule *floor = &dossier->floor;
    struct floor_size size = floor_size(dossier->topology, floor);
    GString *out = story->text;
    g_string_append_printf(out, "\nRules\n  policy        %s: %s", dossier->policy->name,
                           dossier->policy->summary);
    append_origin(story, RULE_POLICY);
    g_string_append_printf(out, "  copies        at least %u", MAX(floor->copies, 1));
    append_origin(story, RULE_COPIES);
    if (floor->availability > 0) {
        g_string_append_printf(out, "  availability  %.9g, so the floor is %u", floor->availability,
                               size.wanted);
        append_origin(story, RULE_AVAILABILITY);
    }
    for (size_t i = 0; i < floor->pin_count; i++) {
        g_string_append_printf(out, "  pin           a primary at %s", floor->pins[i]);
        append_origin(story, RULE_PINS);
    }
    if (dossier->file.hops_limited) {
        g_string_append_printf(out, "  max hops      %u: readers get a copy %s",
                               dossier->file.max_hops, reach[dossier->file.max_hops]);
        append_origin(story, RULE_MAX_HOPS);
    }
    if (size.wanted > size.copies)
        g_string_append_printf(out, "  There are too few nodes: the floor is capped at %u.\n",
                               size.copies);
}

static void append_row(struct story *story, const struct topology_node *node, const char *kind,
                       const char *reason)
{
    g_string_append_printf(story->text, "  %-*s  %-*s  %-8s  %s%s\n", story->name_width, node->name,
                           story->location_width, node->location, kind,
                           node->up ? "" : "(node down) ", reason);
}

/* Returns whether the copy goes back to the older of the two rounds. */
static bool tell_copy(struct story *story, const struct topology_node *node,
                      struct copy_holder holder)
{
    const struct dossier *dossier = story->dossier;
    const struct testimony *testimony = &dossier->testimonies[node->index];
    enum copy_cause cause = testimony->cause;
    if (holder.primary)
        cause = node->id == dossier->holding.file.writer ? CAUSE_WRITE : CAUSE_FLOOR;
    struct angle angle;
    take_angle(&angle, dossier, &dossier->copying);
    bool older = !holder.primary && explain_planned_for(&angle.input, node->id);
    if (!older)
        take_angle(&angle, dossier, &dossier->last);

    g_autoptr(GString) reason = g_string_new(NULL);
    explain_copy(reason, &angle.input, holder, cause);
    if (!holder.primary && testimony->requests > 0)
        append_use(g_string_append(reason, "; "), testimony);
    if (!holder.primary && testimony->evicted)
        g_string_append(reason, "; first to go when room is needed");
    const char *kind = holder.primary ? "primary" : "ordinary";
    append_row(story, node, kind, reason->str);
    json_array_append_new(story->copies,
                          json_pack("{s:s, s:s, s:s, s:s, s:s}", "node", node->name, "location",
                                    node->location, "kind", kind, "cause", copy_cause_name(cause),
                                    "reason", reason->str));
    return older;
}

static void tell_unfinished(struct story *story, const struct topology_node *node,
                            const struct copy *copy)
{
    if (copy->role == ROLE_PRIMARY)
        append_row(story, node, "coming", "a primary, which has yet to fetch this version");
    else if (copy->held.number > 0)
        append_row(story, node, "stale", "its next read fetches the blocks that have changed");
    else if (copy->role == ROLE_PLANNED)
        append_row(story, node, "coming", "planned by a round");
    else
        append_row(story, node, "partial", "it has the blocks that were used there");
}

/* Returns whether any goes back to the older of the two rounds. */
static bool tell_copies(struct story *story)
{
    const struct dossier *dossier = story->dossier;
    const struct copies *copies = &dossier->holding.copies;
    g_string_append(story->text, "\nCopies\n");
    bool older = false;
    for (int primary = 1; primary >= 0; primary--)
        for (uint32_t i = 0; i < dossier->file.holder_count; i++) {
            struct copy_holder holder = dossier->file.holders[i];
            const struct topology_node *node = topology_find(dossier->topology, holder.node);
            if (node && holder.primary == primary)
                older |= tell_copy(story, node, holder);
        }
    for (const struct copy *copy = copies->list; copy < copies->list + copies->count; copy++) {
        const struct topology_node *node = topology_find(dossier->topology, copy->node);
        if (node && !round_file_held_by(&dossier->file, copy->node))
            tell_unfinished(story, node, copy);
    }
    if (dossier->file.holder_count == 0)
        g_string_append(story->text, "  No node has reported all of this version: see `aspenfs "
                                     "replicas` and `aspenfs fsck`.\n");
    return older;
}

/* NULL if the site has a copy, or `first` is not its first node. */
static char *explain_site(const struct dossier *dossier, const struct topology_node *first)
{
    g_autoptr(GString) lines = g_string_new(NULL);
    for (uint32_t i = 0; i < topology_count(dossier->topology); i++) {
        const struct topology_node *node = topology_at(dossier->topology, i);
        if (node->site != first->site)
            continue;
        if (i < first->index || round_file_held_by(&dossier->file, node->id))
            return NULL;
        if (dossier->testimonies[i].requests > 0) {
            g_string_append_printf(lines, "On %s it was ", node->name);
            append_use(lines, &dossier->testimonies[i]);
            g_string_append(lines, ".\n");
        }
    }
    struct angle angle;
    take_angle(&angle, dossier, &dossier->last);
    explain_absence(lines, &angle.input, first);
    return g_strdup(g_strchomp(lines->str));
}

static const char *absence_field(const struct story *story, size_t index, const char *field)
{
    return json_string_value(json_object_get(json_array_get(story->absent, index), field));
}

/* Sites that lack a copy for the same reason share a paragraph. */
static void tell_absences(struct story *story)
{
    const struct topology *topology = story->dossier->topology;
    for (uint32_t i = 0; i < topology_count(topology); i++) {
        g_autofree char *reason = explain_site(story->dossier, topology_at(topology, i));
        if (reason)
            json_array_append_new(story->absent,
                                  json_pack("{s:s, s:s}", "location",
                                            topology_at(topology, i)->location, "reason", reason));
    }
    size_t count = json_array_size(story->absent);
    bool told[MEMBER_LIMIT] = {0};
    for (size_t i = 0; i < count; i++) {
        if (told[i])
            continue;
        const char *reason = absence_field(story, i, "reason");
        for (size_t j = i; j < count; j++) {
            if (!g_str_equal(reason, absence_field(story, j, "reason")))
                continue;
            told[j] = true;
            g_string_append_printf(story->text, "%s%s", j == i ? "\nNo copy at " : ", ",
                                   absence_field(story, j, "location"));
        }
        append_indented(g_string_append_c(story->text, '\n'), reason);
    }
}

static void tell_requests(struct story *story, const struct account *account, bool writes)
{
    uint32_t total = writes ? account->verdict.writes : account->verdict.reads;
    g_string_append_printf(story->text, "%u %s%s", total, writes ? "write" : "read",
                           total == 1 ? "" : "s");
    unsigned listed = 0;
    for (guint i = 0; i < account->demand->len; i++) {
        const struct round_demand *demand = &g_array_index(account->demand, struct round_demand, i);
        const struct topology_node *node = topology_find(story->dossier->topology, demand->node);
        uint32_t count = writes ? demand->writes : demand->reads;
        if (node && count == total && count > 0)
            g_string_append_printf(story->text, " on %s", node->name);
        else if (node && count > 0)
            g_string_append_printf(story->text, "%s%s %u", listed++ ? ", " : " (", node->name,
                                   count);
    }
    g_string_append(story->text, listed ? ")" : "");
}

static void tell_round(struct story *story, const struct account *account, const char *which)
{
    g_string_append_printf(story->text, "\nRound %" PRIu64 ", %s (%s, under %s)\n  ",
                           account->round, which, ago(minutes_age(account->closed_at)).text,
                           account->verdict.policy->name);
    tell_requests(story, account, false);
    g_string_append(story->text, " and ");
    tell_requests(story, account, true);
    g_string_append_printf(story->text, ": %s-intensive.\n",
                           account->verdict.write_intensive ? "write" : "read");
    struct angle angle;
    take_angle(&angle, story->dossier, account);
    g_autoptr(GString) lines = g_string_new(NULL);
    explain_verdict(lines, &angle.input);
    append_indented(story->text, lines->str);
}

static void tell_all(struct story *story)
{
    const struct dossier *dossier = story->dossier;
    bool older = tell_copies(story);
    tell_absences(story);
    tell_rules(story);
    if (dossier->last.round > 0)
        tell_round(story, &dossier->last, "the last that saw it");
    else
        g_string_append(story->text, "\nNo round has seen a request for it lately.\n");
    if (older)
        tell_round(story, &dossier->copying, "the last that copied it");
    if (json_array_size(story->absent) > 0)
        g_string_append(story->text, "\nTo get a copy now, run `aspenfs warm` there; to keep one, "
                                     "`aspenfs rule set --pin`.\n");
}

json_t *story_tell(const struct dossier *dossier)
{
    g_autoptr(GString) text = g_string_new(NULL);
    struct story story = {dossier, text, .copies = json_array(), .absent = json_array()};
    const struct copies *copies = &dossier->holding.copies;
    for (const struct copy *copy = copies->list; copy < copies->list + copies->count; copy++) {
        const struct topology_node *node = topology_find(dossier->topology, copy->node);
        story.name_width = MAX(story.name_width, node ? (int)strlen(node->name) : 0);
        story.location_width = MAX(story.location_width, node ? (int)strlen(node->location) : 0);
    }

    const struct inode *file = &dossier->holding.file;
    const struct topology_node *writer = topology_find(dossier->topology, file->writer);
    g_string_append_printf(text, "%s, last written on %s.\n", size_format(file->version.size).text,
                           writer ? writer->name : "a former node");
    if (holding_needs_copies(&dossier->holding))
        tell_all(&story);
    else
        g_string_append(text, "It has no data, so every node has all of it in its metadata.\n");

    const struct account *last = &dossier->last;
    return json_pack("{s:o, s:s, s:i, s:I, s:s?, s:o, s:o, s:s}", "path",
                     name_to_json(dossier->path ?: ""), "policy", dossier->policy->name, "floor",
                     floor_size(dossier->topology, &dossier->floor).copies, "round",
                     (json_int_t)last->round, "outcome",
                     last->round ? round_outcome_name(last->verdict.outcome) : NULL, "copies",
                     story.copies, "absent", story.absent, "text", text->str);
}
