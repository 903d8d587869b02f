/*   fsck {"deep"?, "repair"?}
 *
 * has every node audit its store, all at once, and then looks for files that are short of copies.
 * It answers {"clean", "nodes", "replicas", "bytes", "problems", "unlisted"}. */
#include "common/node/names.h"
#include "replicator/repair/audit.h"
#include "replicator/repair/census.h"
#include "replicator/repair/waiting.h"

/* More problems are only counted. */
#define PROBLEM_LIMIT 1000

struct auditor {
    struct fsck *fsck;
    const struct member *member;
    GThread *thread;
    struct audit audit;
    int status;
    struct error error;
};

struct fsck {
    struct repair *repair;
    _Atomic bool cancelled;
    _Atomic uint64_t replicas;
    GMutex mutex;
    GCond ended;
    unsigned running;

    json_t *problems;
    uint64_t unlisted;
    bool clean;
};

static void *lead_audit(void *context)
{
    struct auditor *auditor = context;
    struct fsck *fsck = auditor->fsck;
    if (auditor->member->state != MEMBER_UP)
        auditor->status = error_set(&auditor->error, EHOSTDOWN, "it is down");
    while (auditor->status == 0 && !auditor->audit.finished && !fsck->cancelled) {
        uint64_t before = auditor->audit.replicas;
        auditor->status =
            audit_step(fsck->repair, auditor->member->id, &auditor->audit, &auditor->error);
        fsck->replicas += auditor->audit.replicas - before;
    }
    hold_mutex(&fsck->mutex);
    fsck->running--;
    g_cond_signal(&fsck->ended);
    return NULL;
}

static bool audits_have_ended(struct fsck *fsck, struct deadline deadline)
{
    hold_mutex(&fsck->mutex);
    while (fsck->running > 0 && deadline_wait(deadline, &fsck->ended, &fsck->mutex))
        ;
    return fsck->running == 0;
}

static void run_audits(struct fsck *fsck, struct auditor *auditors, unsigned count,
                       struct control_call *call)
{
    fsck->running = count;
    for (unsigned i = 0; i < count; i++)
        auditors[i].thread = g_thread_new("auditor", lead_audit, &auditors[i]);
    while (!audits_have_ended(fsck, deadline_in(200 * MILLISECOND))) {
        uint64_t replicas = fsck->replicas;
        g_autofree char *text = g_strdup_printf("checked %" G_GUINT64_FORMAT " replicas", replicas);
        control_call_progress(call, json_pack("{ss}", "text", text));
        fsck->cancelled = control_call_abandoned(call);
    }
    for (unsigned i = 0; i < count; i++)
        g_thread_join(auditors[i].thread);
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

static bool is_mending(const struct holding *holding, const struct placement *placement,
                       const struct roster *roster G_GNUC_UNUSED, uint64_t number,
                       void *context G_GNUC_UNUSED)
{
    return placement->choice.met && !placement_holds(placement, holding, number) &&
           placement->live_copies > 0;
}

/* Copies that are each damaged in another place mend each other, so for a moment none is whole. */
static bool may_yet_mend(const struct holding *holding,
                         const struct placement *placement G_GNUC_UNUSED,
                         const struct roster *roster G_GNUC_UNUSED, uint64_t number G_GNUC_UNUSED,
                         void *context)
{
    return holding_is_lost(holding) && !deadline_passed(*(const struct deadline *)context);
}

static void wait_for_mending(struct fsck *fsck, struct control_call *call)
{
    struct waiting waiting = waiting_begin(fsck->repair, call);
    struct deadline hope = deadline_in(2 * SECOND);
    waiting_catch_up(&waiting, NULL);
    g_autoptr(GArray) inodes = census_list(fsck->repair->census, 1U << AILMENT_UNPLACED);
    waiting_for_files(&waiting, inodes, may_yet_mend, &hope, NULL);
    waiting_for_files(&waiting, inodes, is_mending, NULL, NULL);
}

static bool is_mended(struct repair *repair, uint64_t inode, uint32_t node)
{
    struct holding holding;
    if (!repair_read(repair, inode, &holding))
        return true;
    const struct copy *copy = holding_copy(&holding, node);
    return !holding_is_lost(&holding) && (!copy || copy->role != ROLE_PRIMARY || copy->held.number);
}

static void list_flaws(struct fsck *fsck, const struct auditor *auditor)
{
    const struct member *member = auditor->member;
    if (auditor->status < 0) {
        g_autofree char *text = g_strdup_printf("not checked: %s", auditor->error.message);
        add_problem(fsck, "unchecked", member->name, 0, text, false);
    }
    const struct flaw *flaws = (const struct flaw *)auditor->audit.flaws->data;
    for (unsigned i = 0; i < auditor->audit.flaws->len; i++) {
        bool missing = flaws[i].kind == FLAW_MISSING;
        if (i > 0 && flaws[i].inode == flaws[i - 1].inode)
            continue;
        add_problem(fsck, missing ? "missing" : "damaged", member->name, flaws[i].inode,
                    missing ? "the replica is missing" : "the replica is damaged",
                    auditor->audit.mend && is_mended(fsck->repair, flaws[i].inode, member->id));
    }
}

static bool is_in_motion(const struct holding *holding, const struct roster *roster)
{
    struct placement placement;
    placement_decide(holding, roster, &placement);
    for (unsigned i = 0; i < placement.choice.count; i++)
        if (!roster_is_up(roster, placement.choice.nodes[i]))
            return false;
    return placement.choice.met && !placement.choice.unmet_pin &&
           (placement.live_copies > 0 || roster_is_up(roster, holding->file.writer));
}

/* Files whose copies are on their way are no problem. */
static void list_shortfalls(struct fsck *fsck, enum ailment ailment)
{
    auto_roster struct roster *roster = repair_roster(fsck->repair);
    g_autoptr(GArray) inodes = census_list(fsck->repair->census, 1U << ailment);
    struct holding holding;
    for (unsigned i = 0; i < inodes->len; i++) {
        if (!repair_read(fsck->repair, g_array_index(inodes, uint64_t, i), &holding))
            continue;
        bool lost = holding_is_lost(&holding);
        if (ailment == AILMENT_LOST ? !lost : lost || is_in_motion(&holding, roster))
            continue;
        g_autofree char *text = waiting_explain(&holding, roster);
        add_problem(fsck, lost ? "lost" : "below_floor", NULL, holding.file.number, text, false);
    }
}

static json_t *conclude(struct fsck *fsck, const struct auditor *auditors, unsigned count)
{
    uint64_t bytes = 0, nodes = 0;
    fsck->problems = json_array();
    fsck->clean = true;
    list_shortfalls(fsck, AILMENT_LOST);
    for (unsigned i = 0; i < count; i++) {
        list_flaws(fsck, &auditors[i]);
        bytes += auditors[i].audit.bytes;
        nodes += auditors[i].audit.finished;
    }
    list_shortfalls(fsck, AILMENT_BELOW);
    uint64_t replicas = fsck->replicas;
    return json_pack("{sbsIsIsIsosI}", "clean", fsck->clean, "nodes", (json_int_t)nodes, "replicas",
                     (json_int_t)replicas, "bytes", (json_int_t)bytes, "problems", fsck->problems,
                     "unlisted", (json_int_t)fsck->unlisted);
}

static int handle_fsck(void *context, struct control_call *call, struct error *error)
{
    struct fsck fsck = {.repair = context};
    int deep = false, mend = false;
    int status = control_call_unpack(call, error, "{s?bs?b}", "deep", &deep, "repair", &mend);
    struct waiting waiting = waiting_begin(fsck.repair, call);
    if (status == 0)
        status = waiting_catch_up(&waiting, error);
    if (status < 0)
        return status;

    auto_roster struct roster *roster = repair_roster(fsck.repair);
    g_autofree struct auditor *auditors = g_new(struct auditor, roster->count);
    for (unsigned i = 0; i < roster->count; i++)
        auditors[i] = (struct auditor){
            .fsck = &fsck,
            .member = &roster->entries[i].member,
            .audit = {deep, mend, .flaws = g_array_new(false, false, sizeof(struct flaw))},
        };
    g_mutex_init(&fsck.mutex);
    g_cond_init(&fsck.ended);
    run_audits(&fsck, auditors, roster->count, call);
    if (mend && !fsck.cancelled)
        wait_for_mending(&fsck, call);
    call->reply = conclude(&fsck, auditors, roster->count);

    for (unsigned i = 0; i < roster->count; i++)
        g_array_unref(auditors[i].audit.flaws);
    g_cond_clear(&fsck.ended);
    g_mutex_clear(&fsck.mutex);
    return 0;
}

void fsck_register(struct repair *repair)
{
    audit_register(repair);
    control_server_add(repair->node->control, "fsck", handle_fsck, repair);
}
