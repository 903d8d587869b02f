#include "replicator/demand/dossier.h"

#include "metadata/history.h"
#include "replicator/demand/exchange.h"
#include "replicator/demand/ledger.h"
#include "replicator/demand/links.h"
#include "replicator/demand/mirror.h"
#include "replicator/demand/remote.h"
#include "replicator/repair/repair.h"

#define PATIENCE (2 * SECOND)

static void clear_ruling(void *ruling)
{
    g_free(((struct ruling *)ruling)->path);
}

static GArray *list_rulings(struct view *view, const struct inode *file)
{
    GArray *rulings = g_array_new(false, false, sizeof(struct ruling));
    g_array_set_clear_func(rulings, clear_ruling);
    unsigned taken = 0;
    struct rule rule;
    for (struct inode above = *file; above.parent && inode_get(view, above.parent, &above);) {
        if (!rule_get(view, above.number, &rule))
            continue;
        struct ruling ruling = {rule.given & ~taken, inode_path(view, above.number)};
        g_array_append_val(rulings, ruling);
        taken |= rule.given;
    }
    return rulings;
}

static void read_account(const struct summary *summary, void *account)
{
    account_decode(summary->bytes, account);
}

static void read_accounts(struct dossier *dossier, struct history *history, struct view *view)
{
    uint64_t inode = dossier->holding.file.number;
    history_visit_summaries(history, inode, read_account, &dossier->last);
    struct slice note;
    if (note_get(view, NOTE_PLAN, inode, slice_of_string(""), &note))
        account_decode(note, account_round(note) >= dossier->last.round ? &dossier->last
                                                                        : &dossier->copying);
}

static bool read_mirror(struct dossier *dossier, struct demand *demand, uint64_t inode)
{
    auto_roster struct roster *roster = repair_roster(demand->node->repair);
    auto_view struct view view = view_read(demand->node->database);
    if (!holding_read(&view, inode, &dossier->holding))
        return false;
    dossier->path = inode_path(&view, inode);
    dossier->holders = g_array_new(false, false, sizeof(struct copy_holder));
    mirror_describe(&view, &dossier->holding.file, &dossier->file, dossier->holders);
    dossier->file.holders = (const struct copy_holder *)dossier->holders->data;
    dossier->rulings = list_rulings(&view, &dossier->holding.file);
    dossier->policy = dossier->file.policy ?: mirror_policy(&view);
    dossier->settings = mirror_policy_settings(&view);
    dossier->topology = links_topology(&view);
    dossier->floor = holding_floor_rule(&dossier->holding, roster, dossier->pins);
    read_accounts(dossier, demand->history, &view);
    return true;
}

static int testify(struct demand *demand, json_t *request, json_t **reply,
                   struct error *error G_GNUC_UNUSED)
{
    exchange_await_mount(demand->exchange, deadline_in(PATIENCE / 2));
    struct ledger_entry entry =
        ledger_find(demand->ledger, json_integer_value(json_object_get(request, "inode")));
    *reply = json_pack("{s:i, s:I, s:I, s:b}", "cause", entry.cause, "requests",
                       (json_int_t)entry.requests, "idle",
                       (json_int_t)minutes_age(entry.last_request), "evicted", entry.leftover);
    return 0;
}

static const struct remote_route testimony_route = {"/demand/testify", testify, false};

static struct testimony testimony_in(const json_t *reply)
{
    json_int_t cause = json_integer_value(json_object_get(reply, "cause"));
    return (struct testimony){
        .cause = cause > 0 && cause < CAUSE_COUNT ? cause : CAUSE_UNKNOWN,
        .requests = json_integer_value(json_object_get(reply, "requests")),
        .idle = CLAMP(json_integer_value(json_object_get(reply, "idle")), 0, INT32_MAX),
        .evicted = json_is_true(json_object_get(reply, "evicted")),
    };
}

/* Only a node knows why it took its copy, and how it has used it. */
static void hear_nodes(struct dossier *dossier, struct demand *demand)
{
    struct remote_answer answers[MEMBER_LIMIT];
    size_t count = 0;
    for (uint32_t i = 0; i < topology_count(dossier->topology); i++)
        if (topology_at(dossier->topology, i)->up)
            answers[count++].member = topology_at(dossier->topology, i)->id;
    json_auto_t *request = json_pack("{s:I}", "inode", (json_int_t)dossier->holding.file.number);
    remote_call_each(demand, &testimony_route, request, answers, count, deadline_in(PATIENCE));
    for (size_t i = 0; i < count; i++) {
        dossier->testimonies[topology_find(dossier->topology, answers[i].member)->index] =
            testimony_in(answers[i].reply);
        json_decref(answers[i].reply);
    }
}

struct dossier *dossier_gather(struct demand *demand, uint64_t inode)
{
    g_autofree struct dossier *dossier = g_new0(struct dossier, 1);
    if (!read_mirror(dossier, demand, inode))
        return NULL;
    hear_nodes(dossier, demand);
    return g_steal_pointer(&dossier);
}

void dossier_free(struct dossier *dossier)
{
    g_free(dossier->path);
    g_array_unref(dossier->holders);
    g_array_unref(dossier->rulings);
    account_clear(&dossier->last);
    account_clear(&dossier->copying);
    policy_settings_free(dossier->settings);
    topology_free(dossier->topology);
    g_free(dossier);
}

void dossier_register(struct demand *demand)
{
    remote_serve(demand, &testimony_route);
}
