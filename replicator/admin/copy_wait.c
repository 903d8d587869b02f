#include "replicator/admin/copy_wait.h"

#include "common/node/units.h"
#include "replicator/diagnosis/complaints.h"
#include "replicator/peers.h"
#include "replicator/repair/place/monitor.h"
#include "replicator/repair/pull/retry_now.h"
#include "replicator/repair/recover/recovery.h"

#define WORD_INTERVAL (200 * MILLISECOND)
#define STANDSTILL (2 * SECOND)

struct awaited {
    uint64_t inode, number;
};

static void renew_patience(struct copy_wait *waiting)
{
    auto_cluster_view struct cluster_view *cluster = peers_view(waiting->repair->node);
    bool limited = waiting->limit.at != DEADLINE_NEVER.at;
    waiting->patience = limited ? waiting->limit : deadline_in(cluster->settings.io_timeout);
}

struct copy_wait copy_wait_begin(struct repair *repair, struct control_call *call)
{
    json_t *timeout = json_object_get(call->request, "timeout_ms");
    json_int_t milliseconds = CLAMP(json_integer_value(timeout), 0, INT64_MAX / 2 / MILLISECOND);
    struct copy_wait waiting = {
        .repair = repair,
        .call = call,
        .limit = timeout ? deadline_in(milliseconds * MILLISECOND) : DEADLINE_NEVER,
        .next_word = clock_now() + WORD_INTERVAL,
    };
    renew_patience(&waiting);
    return waiting;
}

static struct deadline next_moment(const struct copy_wait *waiting)
{
    return deadline_earlier(waiting->patience, deadline_in(WORD_INTERVAL));
}

/* Returns 0 to go on. */
static int say(struct copy_wait *waiting, const char *text, uint64_t done, uint64_t total)
{
    if (clock_now() >= waiting->next_word) {
        waiting->next_word = clock_now() + WORD_INTERVAL;
        control_call_progress(waiting->call,
                              json_pack("{sssIsI}", "text", text, "done", (json_int_t)done, "total",
                                        (json_int_t)total));
        if (control_call_abandoned(waiting->call))
            return -EINTR;
    }
    return deadline_passed(waiting->patience) ? -ETIMEDOUT : 0;
}

static int await_recovery(struct copy_wait *waiting, struct error *error)
{
    struct repair *repair = waiting->repair;
    while (recovery_is_due(repair)) {
        uint64_t before = repair->position;
        repair_await_change(repair, eventcount_read(&repair->node->shared_page->changed),
                            deadline_in(20 * MILLISECOND));
        if (repair->position != before)
            renew_patience(waiting);
        int status = say(waiting, "bringing back what the cluster's history lacks", 0, 0);
        if (status < 0)
            return error_set(error, -status,
                             "this node has yet to bring back changes that the cluster's history "
                             "lacks; see its log");
    }
    return 0;
}

static int flush_journal(struct copy_wait *waiting, struct error *error)
{
    struct journal *journal = waiting->repair->node->journal;
    /* Each try needs a whole round trip, however long that is. */
    for (int64_t span = SECOND;; span = MIN(2 * span, 8 * SECOND)) {
        uint64_t before = waiting->repair->position;
        int status =
            journal_flush(journal, deadline_earlier(waiting->patience, deadline_in(span)), error);
        if (status != -ETIMEDOUT)
            return status;
        if (waiting->repair->position != before)
            renew_patience(waiting);
        status = say(waiting, "sending changes to the head", 0, 0);
        if (status == 0)
            continue;
        struct journal_status state;
        journal_get_status(journal, &state);
        return error_set(error, -status, "%s: %s; see 'aspenfs status'",
                         state.unsent ? "changes made on this node are still pending"
                                      : "cannot confirm that this node's changes are safe",
                         state.following && *state.trouble ? state.trouble
                                                           : "the head does not answer");
    }
}

int copy_wait_catch_up(struct copy_wait *waiting, struct error *error)
{
    int status = flush_journal(waiting, error) ?: await_recovery(waiting, error);
    if (status < 0)
        return status;
    struct journal_status state;
    journal_get_status(waiting->repair->node->journal, &state);
    while (!monitor_wait(waiting->repair->monitor, state.position, next_moment(waiting))) {
        renew_patience(waiting);
        status = say(waiting, "counting copies", 0, 0);
        if (status < 0)
            return error_set(error, -status, "the copies are still being counted; try again");
    }
    return 0;
}

static const char *find_down_primary(const struct file_state *state,
                                     const struct cluster_view *cluster)
{
    for (unsigned i = 0; i < state->copies.count; i++) {
        const struct copy *copy = &state->copies.list[i];
        const struct member_view *entry = cluster_view_find(cluster, copy->node);
        if (copy->role == ROLE_PRIMARY && entry && entry->member.state != MEMBER_UP)
            return entry->member.name;
    }
    return NULL;
}

/* The first complaint of a node that has the file or is to get it, or NULL. */
static char *find_complaint(const struct file_state *state, const struct cluster_view *cluster)
{
    g_autoptr(GPtrArray) complaints = g_ptr_array_new_with_free_func(g_free);
    for (unsigned i = 0; i < state->copies.count; i++) {
        const struct member_view *entry = cluster_view_find(cluster, state->copies.list[i].node);
        if (entry && (member_view_is_sick(entry) || entry->symptoms.unreachable_count > 0))
            complaints_add(complaints, cluster, entry, &entry->symptoms);
    }
    return complaints->len > 0 ? g_ptr_array_steal_index(complaints, 0) : NULL;
}

char *copy_wait_explain(const struct file_state *state, const struct cluster_view *cluster)
{
    struct placement placement;
    placement_decide(state, cluster, &placement);
    const char *down = find_down_primary(state, cluster);
    if (file_state_is_lost(state))
        return g_strdup("no node has a good copy; restore it from a backup, or delete it");
    char *complaint = find_complaint(state, cluster);
    if (complaint)
        return complaint;
    if (placement.choice.unmet_pin)
        return g_strdup_printf("it is pinned to %s, where no node is up and has room",
                               placement.choice.unmet_pin);
    if (!placement.choice.met && cluster->live < placement.floor)
        return g_strdup_printf("it needs %u copies, and only %u of the nodes %s up",
                               placement.floor, cluster->live, cluster->live == 1 ? "is" : "are");
    if (!placement.choice.met || placement.on_leaving_node)
        return g_strdup_printf("it needs %u copies, and too few nodes can take one; add a node, "
                               "make room, or lower 'copies'",
                               placement.floor);
    if (down)
        return g_strdup_printf("node %s is down, and is replaced after %s (see 'repair_after')",
                               down, duration_format(cluster->settings.repair_after).text);
    return g_strdup("its copies are still on their way");
}

static int give_up(struct copy_wait *waiting, const GArray *awaited, int status,
                   struct error *error)
{
    auto_cluster_view struct cluster_view *cluster = peers_view(waiting->repair->node);
    auto_view struct view view = view_read(waiting->repair->node->database);
    struct file_state state;
    g_autofree char *path = NULL, *reason = NULL;
    uint64_t bytes = 0;
    for (unsigned i = 0; i < awaited->len; i++) {
        if (!file_state_read(&view, g_array_index(awaited, struct awaited, i).inode, &state))
            continue;
        bytes += state.file.version.bytes;
        if (!reason) {
            path = inode_path(&view, state.file.number);
            reason = copy_wait_explain(&state, cluster);
        }
    }
    return error_set(error, -status, "%u %s (%s) still pending, %s %.200s: %s", awaited->len,
                     awaited->len == 1 ? "file is" : "files are", size_format(bytes).text,
                     awaited->len == 1 ? "namely" : "such as", path ?: "one just deleted",
                     reason ?: "try again");
}

/* Keeps those that are pending. Returns whether any has gone, or gained a copy. */
static bool sift(struct copy_wait *waiting, GArray *awaited, copy_wait_test *pending, void *context)
{
    auto_cluster_view struct cluster_view *cluster = peers_view(waiting->repair->node);
    auto_view struct view view = view_read(waiting->repair->node->database);
    unsigned before = awaited->len, kept = 0;
    for (unsigned i = 0; i < before; i++) {
        struct awaited each = g_array_index(awaited, struct awaited, i);
        struct file_state state;
        struct placement placement;
        if (!file_state_read(&view, each.inode, &state) || state.file.links == 0)
            continue;
        each.number = each.number ?: state.file.version.number;
        placement_decide(&state, cluster, &placement);
        if (pending(&state, &placement, cluster, each.number, context))
            g_array_index(awaited, struct awaited, kept++) = each;
    }
    g_array_set_size(awaited, kept);
    return kept < before;
}

/* Copies may travel between two other nodes. Then their stores grow, and they say so. */
static bool blocks_have_moved(struct copy_wait *waiting)
{
    struct repair *repair = waiting->repair;
    auto_cluster_view struct cluster_view *cluster = peers_view(repair->node);
    uint64_t before = waiting->traffic;
    waiting->traffic = 0;
    for (unsigned i = 0; i < cluster->count; i++) {
        struct link_measure link =
            fetcher_link(repair->node->fetcher, cluster->entries[i].member.id);
        waiting->traffic += (link.bytes_sent + link.bytes_received) / BLOCK_SIZE +
                            cluster->entries[i].health.used / BLOCK_SIZE;
    }
    return waiting->traffic != before;
}

static void retry_now_first(struct copy_wait *waiting, const GArray *awaited)
{
    g_autoptr(GArray) inodes = g_array_new(false, false, sizeof(uint64_t));
    for (unsigned i = 0; i < MIN(awaited->len, INODES_LIMIT); i++)
        g_array_append_val(inodes, g_array_index(awaited, struct awaited, i).inode);
    retry_now(waiting->repair, inodes);
}

int copy_wait_for_files(struct copy_wait *waiting, const GArray *inodes, copy_wait_test *pending,
                        void *context, struct error *error)
{
    g_autoptr(GArray) awaited = g_array_new(false, true, sizeof(struct awaited));
    g_array_set_size(awaited, inodes->len);
    for (unsigned i = 0; i < inodes->len; i++)
        g_array_index(awaited, struct awaited, i).inode = g_array_index(inodes, uint64_t, i);
    struct deadline standstill = deadline_in(STANDSTILL);
    for (unsigned total = 0;;) {
        uint32_t seen = eventcount_read(&waiting->repair->node->shared_page->changed);
        int64_t began = clock_now();
        bool fewer = sift(waiting, awaited, pending, context);
        if (awaited->len == 0)
            return 0;
        if (blocks_have_moved(waiting) || fewer)
            renew_patience(waiting);
        bool stuck = !fewer && deadline_passed(standstill);
        if (stuck)
            retry_now_first(waiting, awaited);
        if (stuck || fewer)
            standstill = deadline_in(STANDSTILL);
        total = MAX(total, awaited->len);
        int status = say(waiting, "making copies", total - awaited->len, total);
        if (status < 0)
            return give_up(waiting, awaited, status, error);
        /* However long the list, looking through it takes a small share of a core. */
        g_usleep(MIN(4 * (clock_now() - began), SECOND) / 1000);
        repair_await_change(waiting->repair, seen, next_moment(waiting));
    }
}
