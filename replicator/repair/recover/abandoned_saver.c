#include "replicator/repair/recover/abandoned_saver.h"

#include <inttypes.h>

#include "metadata/tables/abandoned.h"
#include "replicator/peers.h"
#include "replicator/repair/gc/drop_guard.h"
#include "replicator/repair/recover/missing_pieces.h"

#define POLL_TIME SECOND
#define SUBMIT_TIME (10 * SECOND)

/* Of the conflict file that is to keep a version. */
enum progress {
    PROGRESS_NONE,    /* there is none yet */
    PROGRESS_UNSAFE,  /* it is on too few disks */
    PROGRESS_PATCHED, /* it is safe, but parts of the version were gone */
    PROGRESS_DONE,    /* it is safe, or somebody has deleted it */
};

/* One look at one abandoned version. */
struct saving {
    struct repair *repair;
    const struct cluster_view *cluster;
    const struct abandoned *abandoned;
    struct replica *replica;
};

static bool has_lost_parts(struct view *view, uint64_t conflict_copy)
{
    g_autoptr(GArray) conflicts = conflict_list(view);
    for (unsigned i = 0; i < conflicts->len; i++) {
        const struct conflict *conflict = &g_array_index(conflicts, struct conflict, i);
        if (conflict->inode == conflict_copy &&
            (conflict->patched || conflict->kind == CONFLICT_REVERTED))
            return true;
    }
    return false;
}

static enum progress progress_of(const struct saving *saving, struct view *view,
                                 const struct abandoned *abandoned)
{
    struct file_state kept;
    if (!abandoned->kept_in)
        return PROGRESS_NONE;
    if (!file_state_read(view, abandoned->kept_in, &kept) || kept.file.links == 0)
        return view->status == 0 ? PROGRESS_DONE : PROGRESS_UNSAFE;
    bool patched = has_lost_parts(view, abandoned->kept_in);
    /* A late change that was itself damaged cannot stand in for the version that it began from. */
    if (patched && abandoned->changed)
        return PROGRESS_NONE;
    if (!file_state_is_safe(&kept, saving->cluster, abandoned->version.number))
        return PROGRESS_UNSAFE;
    return patched ? PROGRESS_PATCHED : PROGRESS_DONE;
}

static bool nodes_are_up(const struct saving *saving, const struct abandoned *abandoned)
{
    for (unsigned i = 0; i < abandoned->count; i++)
        if (!cluster_view_is_up(saving->cluster, abandoned->nodes[i]))
            return false;
    return true;
}

static void submit(struct repair *repair, const struct record *record)
{
    journal_submit(repair->node->journal, record, JOURNAL_APPLIED, deadline_in(SUBMIT_TIME), NULL);
}

static void forget(struct repair *repair, const struct abandoned *abandoned)
{
    struct key buffer;
    struct record record = abandoned_deletion(abandoned, &buffer);
    submit(repair, &record);
}

/* Late commits of this node's mount go first: one that builds on the version keeps it as well. */
static void keep(const struct saving *saving, bool whole)
{
    struct repair *repair = saving->repair;
    const struct abandoned *before = saving->abandoned;
    if (journal_flush(repair->node->journal, deadline_in(SUBMIT_TIME), NULL) < 0)
        return;
    struct view view = view_read(repair->node->database);
    struct abandoned now;
    bool wanted = abandoned_get(&view, before->inode, before->version.number, &now) &&
                  now.kept_in == before->kept_in;
    view_end(&view);
    if (wanted)
        submit(repair, &(struct record){.type = RECORD_COMMIT,
                                        .deferred = true,
                                        .commit = {.inode = now.inode,
                                                   .version = now.version,
                                                   .mtime = now.mtime,
                                                   .whole = whole,
                                                   .abandoned = true}});
}

/* Returns 1 if the member has the root of the version's manifest, 0 if not, or a negative errno. */
static int has_root(const struct saving *saving, uint32_t member)
{
    const struct version *version = &saving->abandoned->version;
    struct piece root = {.index = manifest_root_index(version->size), .checksum = version->root};
    g_autoptr(GArray) pieces = g_array_new(false, true, sizeof(struct piece));
    g_array_append_val(pieces, root);
    return missing_pieces_filter(saving->repair, member, saving->abandoned->inode, pieces, NULL)
               ?: pieces->len == 0;
}

static bool nobody_has_root(const struct saving *saving)
{
    for (unsigned i = 0; i < saving->abandoned->count; i++)
        if (has_root(saving, saving->abandoned->nodes[i]) != 0)
            return false;
    return true;
}

static bool is_news(const struct manifest *current, uint64_t index, struct checksum checksum)
{
    return !current || !manifest_includes(current, index, checksum);
}

/* Whether nothing is left of the version that the file does not have anyway. */
static bool is_wholly_lost(const struct saving *saving, const GArray *gone)
{
    auto_manifest struct manifest *manifest = NULL;
    auto_manifest struct manifest *current = NULL;
    struct file_state state;
    if (repair_read(saving->repair, saving->abandoned->inode, &state))
        manifest_load(saving->replica, &state.file.version, &current, NULL);
    uint64_t lost = 0, news = 0;
    for (unsigned i = 0; i < gone->len; i++) {
        const struct piece *piece = &g_array_index(gone, struct piece, i);
        if (piece->index >= INDEX_PAGES)
            return true;
        lost += is_news(current, piece->index, piece->checksum);
    }
    if (gone->len == 0 ||
        manifest_load(saving->replica, &saving->abandoned->version, &manifest, NULL) < 0)
        return false;
    for (uint64_t i = 0; (i = manifest_next_data(manifest, i)) != NO_BLOCK; i++)
        news += is_news(current, i, manifest_get(manifest, i));
    return lost >= news;
}

/* No node that could have more of the version is away. One that has its root speaks for all. */
static void keep_remains(const struct saving *saving)
{
    const struct abandoned *abandoned = saving->abandoned;
    const struct inode file = {.number = abandoned->inode, .version = abandoned->version};
    g_autoptr(GArray) gone = g_array_new(false, false, sizeof(struct piece));
    if (has_root(saving, saving->repair->self) <= 0) {
        if (!nobody_has_root(saving))
            return;
    } else if (missing_pieces_seek(saving->repair, saving->cluster, &file, SIZE_MAX, gone, NULL)) {
        return;
    } else if (!is_wholly_lost(saving, gone)) {
        keep(saving, false);
        return;
    }
    log_warning("nothing is left to keep of version %" PRIu64 " of inode %" PRIu64,
                file.version.number, file.number);
    forget(saving->repair, abandoned);
}

static void try_to_keep(const struct saving *saving)
{
    const struct version *version = &saving->abandoned->version;
    if (replica_check(saving->replica, version, NULL) == 0 &&
        replica_verify(saving->replica, version, 0, UINT64_MAX, NULL) == 0)
        keep(saving, true);
    else if (nodes_are_up(saving, saving->abandoned))
        keep_remains(saving);
}

static bool are_of_one_revert(const struct abandoned *a, const struct abandoned *b)
{
    return a->inode == b->inode && a->successor == b->successor;
}

/* A version that is kept whole makes the older ones of its revert needless. So an older one waits,
 * unless the newer ones do, for a node that may never return. */
static bool waits_for_newer(const struct saving *saving, const GArray *list, unsigned index)
{
    for (unsigned i = index + 1; i < list->len; i++) {
        const struct abandoned *newer = &g_array_index(list, struct abandoned, i);
        if (!are_of_one_revert(newer, saving->abandoned))
            break;
        if (newer->kept_in || nodes_are_up(saving, newer) ||
            replica_check(saving->replica, &newer->version, NULL) == 0)
            return true;
    }
    return false;
}

static void forget_with_older(struct repair *repair, const GArray *list, unsigned index)
{
    const struct abandoned *newest = &g_array_index(list, struct abandoned, index);
    unsigned first = index;
    while (first > 0 &&
           are_of_one_revert(&g_array_index(list, struct abandoned, first - 1), newest))
        first--;
    for (unsigned i = first; i <= index; i++)
        forget(repair, &g_array_index(list, struct abandoned, i));
}

static void take_step(struct repair *repair, const GArray *list, unsigned index)
{
    const struct abandoned *abandoned = &g_array_index(list, struct abandoned, index);
    auto_cluster_view struct cluster_view *cluster = peers_view(repair->node);
    auto_replica struct replica *replica = replica_open(repair->node->store, abandoned->inode);
    const struct saving saving = {repair, cluster, abandoned, replica};
    struct view view = view_read(repair->node->database);
    enum progress progress = progress_of(&saving, &view, abandoned);
    view_end(&view);
    if (progress == PROGRESS_DONE)
        forget_with_older(repair, list, index);
    else if (progress == PROGRESS_PATCHED)
        forget(repair, abandoned);
    else if (progress == PROGRESS_NONE && !waits_for_newer(&saving, list, index))
        try_to_keep(&saving);
}

static struct deadline run(void *context)
{
    struct repair *repair = context;
    struct view view = view_read(repair->node->database);
    g_autoptr(GArray) list = abandoned_list(&view, 0);
    struct deadline next = view.status == 0 ? DEADLINE_NEVER : deadline_in(POLL_TIME);
    view_end(&view);
    for (unsigned i = 0; i < list->len && !repair->node->stopping; i++) {
        if (!abandoned_names(&g_array_index(list, struct abandoned, i), repair->self))
            continue;
        next = deadline_in(POLL_TIME);
        /* While the guard is wary, the mirror may be stale or the mount have more to commit. */
        if (!drop_guard_is_wary(repair->guard))
            take_step(repair, list, i);
    }
    return next;
}

struct worker *abandoned_saver_new(struct repair *repair)
{
    return workers_add(repair->node, WORKER_ABANDONED_SAVER, run, repair);
}

void abandoned_saver_notice(struct worker *saver, const struct effects *effects)
{
    if (effects->notes & 1U << NOTE_ABANDONED || effects->reloaded)
        worker_schedule(saver, 0);
}
