/* Committing to the mirror, and telling the rest of the node. */
#include <fcntl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "common/io.h"
#include "metadata/journal/snapshot.h"
#include "metadata/replication/mend/mend.h"
#include "metadata/tables/settings.h"

#define RESERVE_FILE "reserve"
#define RESERVE_BYTES (2 << 20)

static uint64_t free_space(const struct journal *journal)
{
    struct statvfs disk;
    return statvfs(journal->setup.directory, &disk) == 0 ? disk.f_bavail * disk.f_frsize
                                                         : UINT64_MAX;
}

void mirror_reserve_space(struct journal *journal)
{
    g_autofree char *path = g_build_filename(journal->setup.directory, RESERVE_FILE, NULL);
    struct stat file;
    if ((stat(path, &file) == 0 && file.st_size >= RESERVE_BYTES) ||
        free_space(journal) < 2 * RESERVE_BYTES)
        return;
    auto_close int fd = open(path, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
    if (fd >= 0)
        (void)fallocate(fd, 0, 0, RESERVE_BYTES);
}

static bool release_space(const struct journal *journal)
{
    g_autofree char *path = g_build_filename(journal->setup.directory, RESERVE_FILE, NULL);
    return unlink(path) == 0;
}

static int commit_view(struct journal *journal, struct view *view, struct error *error)
{
    int status = view_commit(view, error);
    /* LMDB reports a short write as EIO. */
    if (status == -ENOSPC || status == -EDQUOT ||
        (status == -EIO && free_space(journal) < RESERVE_BYTES))
        return error_set(error, ENOSPC, "the disk that holds %s is full; free some space there",
                         journal->setup.directory);
    return status;
}

int mirror_remember_in(struct journal *journal, struct database *database, struct error *error)
{
    auto_view struct view view = view_write(database);
    mutex_lock(&journal->mutex);
    struct hard_state hard_state = {journal->known_head, journal->submissions.next_sequence,
                                    journal->mirror.rewound, journal->mirror.merged};
    mutex_unlock(&journal->mutex);
    hard_state_put(&view, &hard_state);
    return commit_view(journal, &view, error);
}

int mirror_remember(struct journal *journal, struct error *error)
{
    int status = mirror_remember_in(journal, journal->setup.database, error);
    if (status == -ENOSPC && release_space(journal))
        status = mirror_remember_in(journal, journal->setup.database, error);
    return status;
}

/* A removal is undone with the history that made it. */
static void revoke_removed(struct journal *journal, struct view *view)
{
    struct member member;
    for (uint32_t id = 1; member_get(view, id, &member); id++)
        if (member.state == MEMBER_REMOVED)
            http_server_revoke(journal->setup.server, id);
        else if (!(member.flags & MEMBER_UNKNOWN))
            http_server_reinstate(journal->setup.server, id);
}

/* The first half of telling: from here on the head's feeds send the new records. False if the
 * mirror cannot be read. */
static bool note_commit(struct journal *journal, const struct effects *effects, struct member *self)
{
    auto_view struct view view = view_read(journal->setup.database);
    struct tip tip = entries_tip(&view);
    struct cluster cluster;
    struct settings settings;
    cluster_get(&view, &cluster);
    member_get(&view, journal->self, self);
    if (effects->settings)
        settings_load(&view, &settings);
    if (effects->members)
        revoke_removed(journal, &view);
    g_autoptr(GArray) peers = effects->members ? list_peers(journal, &view) : NULL;
    view_end(&view);
    if (view.status)
        return false;
    if (peers && cluster.position > 0)
        peers_file_save(journal, peers);

    hold_mutex(&journal->mutex);
    g_assert(effects->reloaded || (tip.position >= journal->mirror.tip.position &&
                                   cluster.term >= journal->mirror.cluster.term));
    journal->mirror.tip = tip;
    journal->mirror.cluster = cluster;
    if (journal->mirror.failure && journal->session.id)
        journal->trouble.message[0] = '\0';
    journal->mirror.failure = 0;
    if (effects->settings)
        journal->mirror.settings = settings;
    struct known_head journaled = {.term = cluster.term, .head = cluster.head};
    if (known_head_compare(&journaled, &journal->known_head) > 0)
        journal->known_head = journaled;
    head_wake_feeds(&journal->head);
    eventcount_advance(&journal->setup.shared_page->changed);
    return true;
}

/* `own` is the position of this node's last record among the new ones, or 0. */
static void announce(struct journal *journal, const struct effects *effects, uint64_t own)
{
    struct member self;
    if (!note_commit(journal, effects, &self))
        return;
    for (unsigned i = 0; i < journal->subscribers->len; i++) {
        struct subscriber *subscriber = &g_array_index(journal->subscribers, struct subscriber, i);
        subscriber->notify(effects, subscriber->context);
    }
    hold_mutex(&journal->mutex);
    journal->mirror.applied = journal->mirror.tip.position;
    journal->mirror.self = self;
    if (own || effects->reloaded)
        session_mark(journal, own ?: journal->mirror.applied);
    submissions_drop_applied(journal);
    session_wake_sender(journal);
    session_update(journal);
}

static uint64_t last_own_position(const struct journal *journal, struct slice batch)
{
    uint64_t position = journal->mirror.tip.position, own = 0;
    struct record record;
    for (struct slice bytes; batch_next(&batch, &bytes);) {
        position++;
        if (record_decode(bytes, &record) && record.node == journal->self && record.sequence != 0)
            own = position;
    }
    return own;
}

static int try_commit(struct journal *journal, struct slice batch, struct error *error)
{
    __attribute__((cleanup(effects_clear))) struct effects effects;
    effects_init(&effects);
    auto_view struct view view = view_write(journal->setup.database);
    int status = poison_apply(journal, &view, batch, &effects, error)
                     ?: audit_batch(journal, &view, &effects, error)
                     ?: commit_view(journal, &view, error);
    if (status < 0)
        return status;
    submissions_find_in_batch(journal, batch);
    announce(journal, &effects, last_own_position(journal, batch));
    return 0;
}

static void set_committing(struct journal *journal, int64_t since)
{
    hold_mutex(&journal->mutex);
    journal->mirror.committing_since = since;
}

int mirror_failure(const struct journal *journal)
{
    assert_held(&journal->mutex);
    int64_t since = journal->mirror.committing_since;
    return since && clock_now() - since > journal_patience(journal) ? ETIMEDOUT
                                                                    : journal->mirror.failure;
}

int mirror_commit(struct journal *journal, struct slice batch, struct error *error)
{
    set_committing(journal, clock_now());
    int status = try_commit(journal, batch, error);
    if (status == -ENOSPC && release_space(journal))
        status = try_commit(journal, batch, error);
    set_committing(journal, 0);
    if (status < 0) {
        hold_mutex(&journal->mutex);
        journal->mirror.failure = -status;
        session_update(journal);
    }
    if (status < 0)
        mend_watch(journal);
    /* A snapshot is the way past a record that cannot be applied, as past a gap in the journal. */
    return status == -ENOTRECOVERABLE ? -ERANGE : status;
}

int mirror_reload(struct journal *journal, struct error *error)
{
    auto_view struct view view = view_read(journal->setup.database);
    struct cluster cluster;
    cluster_get(&view, &cluster);
    view_end(&view);
    if (view.status)
        return error_set(error, -view.status, "cannot read the metadata: %s",
                         g_strerror(-view.status));
    if (cluster.level > FORMAT_LEVEL)
        return error_set(error, EPROTO, "a newer release wrote this metadata; upgrade this node");

    __attribute__((cleanup(effects_clear))) struct effects effects;
    effects_init(&effects);
    effects.reloaded = effects.members = effects.settings = effects.orphans = true;
    effects.notes = UINT32_MAX;
    mutex_lock(&journal->mutex);
    g_queue_clear_full(&journal->session.marks, g_free);
    mutex_unlock(&journal->mutex);
    announce(journal, &effects, 0);
    return 0;
}

int mirror_load_pending(struct journal *journal, struct error *error)
{
    const struct journal_setup *setup = &journal->setup;
    int status = snapshot_load_pending(setup->database, setup->directory,
                                       &setup->shared_page->loading, error);
    if (status < 0 || (status == 0 && !setup->shared_page->loading))
        return status;
    if ((status = audit_snapshot(journal, error)) < 0)
        return status;
    submissions_find_in_snapshot(journal);
    setup->shared_page->loading = false;
    return mirror_reload(journal, error);
}
