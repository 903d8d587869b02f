/* The control request `why` {"inode"}: gathers what is known of a file, for the policies to put
 * into words. The head answers, since it has the accounts; a node that is cut off says what it can.
 */
#include <inttypes.h>

#include "common/node/names.h"
#include "common/node/units.h"
#include "metadata/history.h"
#include "replicator/demand/ledger.h"
#include "replicator/demand/links.h"
#include "replicator/demand/minutes.h"
#include "replicator/demand/mirror.h"
#include "replicator/demand/remote.h"
#include "replicator/policy/explain.h"
#include "replicator/repair/holding.h"
#include "replicator/repair/repair.h"

#define HOLDER_PATIENCE (2 * SECOND)
#define PATIENCE (10 * SECOND)

struct dossier {
    struct holding holding;
    char *path;
    struct round_file file;
    GArray *holders;
    enum copy_cause causes[MEMBER_LIMIT];
    struct account last;    /* of the last round in which it was active */
    struct account copying; /* of the last that copied it */
    const struct policy *policy;
    struct policy_settings *settings;
    struct topology *topology;
};

static void dossier_free(struct dossier *dossier)
{
    g_free(dossier->path);
    g_array_unref(dossier->holders);
    account_clear(&dossier->last);
    account_clear(&dossier->copying);
    policy_settings_free(dossier->settings);
    topology_free(dossier->topology);
    g_free(dossier);
}

static void read_account(const struct summary *summary, void *account)
{
    account_decode(summary->bytes, account);
}

/* NULL unless it is a regular file. */
static struct dossier *dossier_read(struct demand *demand, uint64_t inode)
{
    auto_view struct view view = view_read(demand->node->database);
    g_autofree struct dossier *dossier = g_new0(struct dossier, 1);
    if (!holding_read(&view, inode, &dossier->holding))
        return NULL;
    dossier->path = inode_path(&view, inode);
    dossier->holders = g_array_new(false, false, sizeof(struct copy_holder));
    mirror_describe(&view, &dossier->holding.file, &dossier->file, dossier->holders);
    dossier->file.holders = (const struct copy_holder *)dossier->holders->data;
    dossier->policy = dossier->file.policy ?: mirror_policy(&view);
    dossier->settings = mirror_policy_settings(&view);
    dossier->topology = links_topology(&view);

    struct slice note;
    history_visit_summaries(demand->history, inode, read_account, &dossier->last);
    if (note_get(&view, NOTE_PLAN, inode, slice_of_string(""), &note))
        account_decode(note, account_round(note) >= dossier->last.round ? &dossier->last
                                                                        : &dossier->copying);
    return g_steal_pointer(&dossier);
}

static int serve_cause(struct demand *demand, json_t *request, json_t **reply,
                       struct error *error G_GNUC_UNUSED)
{
    uint64_t inode = json_integer_value(json_object_get(request, "inode"));
    *reply = json_pack("{s:i}", "cause", ledger_find(demand->ledger, inode).cause);
    return 0;
}

static const struct remote_route cause_route = {"/demand/cause", serve_cause, false};

/* Only a holder knows why it took its copy. */
static void ask_holders(struct demand *demand, struct dossier *dossier, json_t *request)
{
    struct remote_answer answers[MEMBER_LIMIT];
    enum copy_cause *causes[MEMBER_LIMIT];
    size_t count = 0;
    for (uint32_t i = 0; i < dossier->file.holder_count; i++) {
        const struct copy_holder *holder = &dossier->file.holders[i];
        const struct topology_node *node = topology_find(dossier->topology, holder->node);
        if (holder->primary) {
            dossier->causes[i] =
                holder->node == dossier->holding.file.writer ? CAUSE_WRITE : CAUSE_FLOOR;
        } else if (node && node->up) {
            causes[count] = &dossier->causes[i];
            answers[count++].member = holder->node;
        }
    }
    remote_call_each(demand, &cause_route, request, answers, count, deadline_in(HOLDER_PATIENCE));
    for (size_t i = 0; i < count; i++) {
        json_int_t cause = json_integer_value(json_object_get(answers[i].reply, "cause"));
        *causes[i] = cause > 0 && cause < CAUSE_COUNT ? cause : CAUSE_UNKNOWN;
        json_decref(answers[i].reply);
    }
}

/* `file` is the room for the account's view of the file. */
static void take_account(struct explain_input *input, struct round_file *file,
                         const struct account *account)
{
    input->file = file;
    if (account->round == 0)
        return;
    file->demand = (const struct round_demand *)account->demand->data;
    file->demand_count = account->demand->len;
    input->verdict = &account->verdict;
    input->plan_copies = account->copies;
}

static void write_opening(GString *out, struct demand *demand, const struct dossier *dossier)
{
    const struct inode *file = &dossier->holding.file;
    const struct topology_node *writer = topology_find(dossier->topology, file->writer);
    g_string_append_printf(out, "%s, version %" PRIu64, size_format(file->version.size).text,
                           file->version.number);
    if (writer)
        g_string_append_printf(out, ", written on %s", writer->name);
    struct knowledge_file lately = ledger_find(demand->ledger, file->number).lately;
    g_string_append_printf(out, ". Lately, on all nodes: read %.0f×, written %.0f×.\n",
                           lately.reads, lately.writes);
    if (dossier->last.round > 0)
        g_string_append_printf(out, "Its last round was number %" PRIu64 ", closed %s ago.\n",
                               dossier->last.round,
                               duration_format(minutes_age(dossier->last.closed_at) * SECOND).text);
    if (!holding_needs_copies(&dossier->holding))
        g_string_append(out, "It has no data, so every node has all of it in its metadata.\n");
}

static const char *words_for_unfinished(const struct copy *copy)
{
    if (copy->role == ROLE_PRIMARY)
        return "a primary, which is fetching this version";
    if (copy->held.number > 0)
        return "stale: its next read fetches the blocks that have changed";
    return copy->role == ROLE_PLANNED ? "planned by a round, and on its way"
                                      : "partial: it has the blocks that were used there";
}

static void write_unfinished(GString *out, const struct dossier *dossier)
{
    const struct copies *copies = &dossier->holding.copies;
    const char *heading = "\nUnfinished copies\n";
    for (const struct copy *copy = copies->list; copy < copies->list + copies->count; copy++) {
        const struct topology_node *node = topology_find(dossier->topology, copy->node);
        if (!node || round_file_held_by(&dossier->file, copy->node))
            continue;
        g_string_append_printf(out, "%s  %s (%s%s), %s.\n", heading, node->name, node->location,
                               node->up ? "" : ", down", words_for_unfinished(copy));
        heading = "";
    }
}

static void write_copying_round(GString *out, const struct dossier *dossier,
                                struct explain_input input)
{
    if (dossier->copying.round == 0)
        return;
    struct round_file file = dossier->file;
    take_account(&input, &file, &dossier->copying);
    g_autoptr(GString) lines = g_string_new(NULL);
    explain_verdict(lines, &input);
    g_string_append_printf(out, "\nRound %" PRIu64 ", which last copied it, %s ago\n",
                           dossier->copying.round,
                           duration_format(minutes_age(dossier->copying.closed_at) * SECOND).text);
    g_auto(GStrv) each = g_strsplit(g_strchomp(lines->str), "\n", 0);
    for (char **line = each; *line; line++)
        g_string_append_printf(out, "  %s\n", *line);
}

static json_t *list_copies(const struct explain_input *input)
{
    json_t *copies = json_array();
    for (uint32_t i = 0; i < input->file->holder_count; i++) {
        const struct copy_holder *holder = &input->file->holders[i];
        const struct topology_node *node = topology_find(input->topology, holder->node);
        g_autoptr(GString) reason = g_string_new(NULL);
        explain_copy(reason, input, i);
        if (node)
            json_array_append_new(copies, json_pack("{s:s, s:s, s:s, s:s, s:s}", "node", node->name,
                                                    "location", node->location, "kind",
                                                    holder->primary ? "primary" : "ordinary",
                                                    "cause", copy_cause_name(input->causes[i]),
                                                    "reason", reason->str));
    }
    return copies;
}

static json_t *explain(struct demand *demand, const struct dossier *dossier)
{
    auto_roster struct roster *roster = repair_roster(demand->node->repair);
    const char *pins[RULE_PIN_LIMIT];
    struct explain_input input = {
        .policy = dossier->policy,
        .settings = dossier->settings,
        .topology = dossier->topology,
        .floor = holding_floor_rule(&dossier->holding, roster, pins),
        .causes = dossier->causes,
    };
    struct round_file file = dossier->file;
    take_account(&input, &file, &dossier->last);

    g_autoptr(GString) text = g_string_new(NULL);
    write_opening(text, demand, dossier);
    if (holding_needs_copies(&dossier->holding)) {
        explain_file(text, &input);
        write_unfinished(text, dossier);
        write_copying_round(text, dossier, input);
    }
    return json_pack("{s:o, s:s, s:I, s:s?, s:o, s:o}", "path", name_to_json(dossier->path ?: ""),
                     "policy", dossier->policy->name, "round", (json_int_t)dossier->last.round,
                     "outcome", input.verdict ? round_outcome_name(input.verdict->outcome) : NULL,
                     "copies", list_copies(&input), "text", name_to_json(text->str));
}

static int serve_why(struct demand *demand, json_t *request, json_t **reply, struct error *error)
{
    struct dossier *dossier =
        dossier_read(demand, json_integer_value(json_object_get(request, "inode")));
    if (!dossier)
        return error_set(error, EINVAL,
                         "only regular files have copies; for a directory, try `aspenfs heat` or "
                         "`aspenfs rule get`");
    ask_holders(demand, dossier, request);
    *reply = explain(demand, dossier);
    dossier_free(dossier);
    return 0;
}

static const struct remote_route why_route = {"/demand/why", serve_why, true};

static int handle_why(void *context, struct control_call *call, struct error *error)
{
    int status = remote_call_head(context, &why_route, call->request, &call->reply,
                                  deadline_in(PATIENCE), NULL);
    bool from_head = status == 0;
    if (!from_head)
        status = serve_why(context, call->request, &call->reply, error);
    if (status == 0)
        json_object_set_new(call->reply, "from_head", json_boolean(from_head));
    return status;
}

void why_register(struct demand *demand)
{
    remote_serve(demand, &cause_route);
    remote_serve(demand, &why_route);
    control_server_add(demand->node->control, "why", handle_why, demand);
}
