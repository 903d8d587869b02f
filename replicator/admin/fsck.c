/*   fsck {"deep"?, "repair"?}
 *
 * has every node check its store, all at once, and then looks for files that are short of copies.
 * A deep one first has them check their mirrors. It answers {"clean", "nodes", "replicas", "bytes",
 * "problems", "unlisted"}. */
#include "common/node/names.h"

#include <inttypes.h>

#include "common/thread/fan_out.h"
#include "replicator/admin/admin.h"
#include "replicator/admin/copy_wait.h"
#include "replicator/peers.h"
#include "replicator/repair/health/fsck_step.h"
#include "replicator/repair/place/monitor.h"

/* More problems are only counted. */
#define PROBLEM_LIMIT 1000

#define MENDING_TIME (60 * SECOND)
#define MENDING_POLL (200 * MILLISECOND)

struct checker {
    const struct member *member;
    struct fsck_step step;
    int status;
    struct error error;

    int mirror_status;
    struct error mirror_error;
    bool mirror_is_mended;
};

struct fsck {
    struct repair *repair;
    struct control_call *call;
    _Atomic bool cancelled;
    _Atomic uint64_t replicas;

    json_t *problems;
    uint64_t unlisted;
    bool clean;
};

/* A store is checked against its node's mirror, so that must be mended first. */
static void check_mirror(void *item, void *context)
{
    struct checker *checker = item;
    struct fsck *fsck = context;
    struct journal *journal = fsck->repair->node->journal;
    if (checker->member->state != MEMBER_UP)
        return;
    int status = checker->mirror_status =
        journal_check_mirror(journal, checker->member, &checker->mirror_error);
    for (struct deadline deadline = deadline_in(MENDING_TIME);
         status == -EUCLEAN && !fsck->cancelled && !deadline_passed(deadline);) {
        g_usleep(MENDING_POLL / 1000);
        status = journal_check_mirror(journal, checker->member, NULL);
        checker->mirror_is_mended = status == 0;
    }
    if (status == -EUCLEAN)
        checker->status = error_set(&checker->error, EUCLEAN, "see 'aspenfs status' there");
}

static void check_store(void *item, void *context)
{
    struct checker *checker = item;
    struct fsck *fsck = context;
    if (checker->member->state != MEMBER_UP)
        checker->status = error_set(&checker->error, EHOSTDOWN, "it is down");
    while (checker->status == 0 && !checker->step.finished && !fsck->cancelled) {
        uint64_t before = checker->step.replicas;
        checker->status =
            fsck_step_take(fsck->repair, checker->member->id, &checker->step, &checker->error);
        fsck->replicas += checker->step.replicas - before;
    }
}

static void show_progress(void *context)
{
    struct fsck *fsck = context;
    uint64_t replicas = fsck->replicas;
    g_autofree char *text = g_strdup_printf("checked %" PRIu64 " replicas", replicas);
    control_call_progress(fsck->call, json_pack("{ss}", "text", text));
    fsck->cancelled = control_call_abandoned(fsck->call);
}

/* `node` may be NULL, and `inode` 0. */
static void add_problem(struct fsck *fsck, const char *kind, const char *node, uint64_t inode,
                        const char *text, bool mended)
{
    fsck->clean &= mended;
    if (json_array_size(fsck->problems) == PROBLEM_LIMIT) {
        fsck->unlisted++;
        return;
    }
    auto_view struct view view = view_read(fsck->repair->node->database);
    g_autofree char *path = inode ? inode_path(&view, inode) : NULL;
    json_array_append_new(fsck->problems, json_pack("{sssosososb}", "kind", kind, "node",
                                                    node ? name_to_json(node) : json_null(), "path",
                                                    path ? name_to_json(path) : json_null(), "text",
                                                    name_to_json(text), "mended", mended));
}

static bool is_mending(const struct file_state *state, const struct placement *placement,
                       const struct cluster_view *cluster G_GNUC_UNUSED, uint64_t number,
                       void *context G_GNUC_UNUSED)
{
    return placement->choice.met && !placement_holds(placement, state, number) &&
           placement->live_copies > 0;
}

/* Copies that are each damaged in another place mend each other, so for a moment none is whole. */
static bool may_yet_mend(const struct file_state *state,
                         const struct placement *placement G_GNUC_UNUSED,
                         const struct cluster_view *cluster G_GNUC_UNUSED,
                         uint64_t number G_GNUC_UNUSED, void *context)
{
    return file_state_is_lost(state) && !deadline_passed(*(const struct deadline *)context);
}

static void wait_for_mending(struct fsck *fsck, struct control_call *call)
{
    struct copy_wait waiting = copy_wait_begin(fsck->repair, call);
    struct deadline hope = deadline_in(2 * SECOND);
    copy_wait_catch_up(&waiting, NULL);
    g_autoptr(GArray) inodes = monitor_list(fsck->repair->monitor, 1U << CONDITION_UNPLACED);
    copy_wait_for_files(&waiting, inodes, may_yet_mend, &hope, NULL);
    copy_wait_for_files(&waiting, inodes, is_mending, NULL, NULL);
}

static bool is_mended(struct repair *repair, uint64_t inode, uint32_t node)
{
    struct file_state state;
    if (!repair_read(repair, inode, &state))
        return true;
    const struct copy *copy = file_state_copy(&state, node);
    return !file_state_is_lost(&state) &&
           (!copy || copy->role != ROLE_PRIMARY || copy->held.number);
}

/* Release 0.1.0 cannot check its mirror. A node that does not answer is listed for its store. */
static void list_mirror(struct fsck *fsck, const struct checker *checker)
{
    int status = checker->mirror_status;
    bool is_flawed = status == -EUCLEAN || status == -EBADMSG;
    if (is_flawed || (status < 0 && status != -ENOSYS && checker->status == 0))
        add_problem(fsck, is_flawed ? "mirror" : "unchecked", checker->member->name, 0,
                    checker->mirror_error.message, checker->step.mend && checker->mirror_is_mended);
}

static void list_flaws(struct fsck *fsck, const struct checker *checker)
{
    const struct member *member = checker->member;
    if (checker->status < 0) {
        g_autofree char *text = g_strdup_printf("not checked: %s", checker->error.message);
        add_problem(fsck, "unchecked", member->name, 0, text, false);
    }
    const struct flaw *flaws = (const struct flaw *)checker->step.flaws->data;
    for (unsigned i = 0; i < checker->step.flaws->len; i++) {
        bool missing = flaws[i].kind == FLAW_MISSING;
        if (i > 0 && flaws[i].inode == flaws[i - 1].inode)
            continue;
        add_problem(fsck, missing ? "missing" : "damaged", member->name, flaws[i].inode,
                    missing ? "the replica is missing" : "the replica is damaged",
                    checker->step.mend && is_mended(fsck->repair, flaws[i].inode, member->id));
    }
}

static bool is_in_motion(const struct file_state *state, const struct cluster_view *cluster)
{
    struct placement placement;
    placement_decide(state, cluster, &placement);
    for (unsigned i = 0; i < placement.choice.count; i++)
        if (!cluster_view_is_up(cluster, placement.choice.nodes[i]))
            return false;
    return placement.choice.met && !placement.choice.unmet_pin &&
           (placement.live_copies > 0 || cluster_view_is_up(cluster, state->file.writer));
}

/* Files whose copies are on their way are no problem. */
static void list_shortfalls(struct fsck *fsck, enum condition condition)
{
    auto_cluster_view struct cluster_view *cluster = peers_view(fsck->repair->node);
    g_autoptr(GArray) inodes = monitor_list(fsck->repair->monitor, 1U << condition);
    struct file_state state;
    for (unsigned i = 0; i < inodes->len; i++) {
        if (!repair_read(fsck->repair, g_array_index(inodes, uint64_t, i), &state))
            continue;
        bool lost = file_state_is_lost(&state);
        if (condition == CONDITION_LOST ? !lost : lost || is_in_motion(&state, cluster))
            continue;
        g_autofree char *text = copy_wait_explain(&state, cluster);
        add_problem(fsck, lost ? "lost" : "below_floor", NULL, state.file.number, text, false);
    }
}

static json_t *conclude(struct fsck *fsck, const struct checker *checkers, unsigned count)
{
    uint64_t bytes = 0, nodes = 0;
    fsck->problems = json_array();
    fsck->clean = true;
    list_shortfalls(fsck, CONDITION_LOST);
    for (unsigned i = 0; i < count; i++) {
        list_mirror(fsck, &checkers[i]);
        list_flaws(fsck, &checkers[i]);
        bytes += checkers[i].step.bytes;
        nodes += checkers[i].step.finished;
    }
    list_shortfalls(fsck, CONDITION_BELOW);
    uint64_t replicas = fsck->replicas;
    return json_pack("{sbsIsIsIsosI}", "clean", fsck->clean, "nodes", (json_int_t)nodes, "replicas",
                     (json_int_t)replicas, "bytes", (json_int_t)bytes, "problems", fsck->problems,
                     "unlisted", (json_int_t)fsck->unlisted);
}

static int handle_fsck(void *context, struct control_call *call, struct error *error)
{
    struct fsck fsck = {.repair = context, .call = call};
    int deep = false, mend = false;
    int status = control_call_unpack(call, error, "{s?bs?b}", "deep", &deep, "repair", &mend);
    struct copy_wait waiting = copy_wait_begin(fsck.repair, call);
    if (status == 0)
        status = copy_wait_catch_up(&waiting, error);
    if (status < 0)
        return status;

    auto_cluster_view struct cluster_view *cluster = peers_view(fsck.repair->node);
    g_autofree struct checker *checkers = g_new(struct checker, cluster->count);
    for (unsigned i = 0; i < cluster->count; i++)
        checkers[i] = (struct checker){
            .member = &cluster->entries[i].member,
            .step = {deep, mend, .flaws = g_array_new(false, false, sizeof(struct flaw))},
        };
    if (deep) {
        fan_out_run(&(struct fan_out){checkers, cluster->count, sizeof *checkers, check_mirror,
                                      &fsck, .tick = show_progress});
        journal_wait_connected(fsck.repair->node->journal, deadline_in(MENDING_TIME), NULL);
    }
    fan_out_run(&(struct fan_out){checkers, cluster->count, sizeof *checkers, check_store, &fsck,
                                  .tick = show_progress});
    if (mend && !fsck.cancelled)
        wait_for_mending(&fsck, call);
    call->reply = conclude(&fsck, checkers, cluster->count);

    for (unsigned i = 0; i < cluster->count; i++)
        g_array_unref(checkers[i].step.flaws);
    return 0;
}

void fsck_register(struct repair *repair)
{
    control_server_add(repair->node->control, "fsck", handle_fsck, repair);
}
