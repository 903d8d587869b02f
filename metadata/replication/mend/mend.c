/* Replacing a condemned mirror: with a copy of its own rows if the state is whole, and else with
 * another member's snapshot.
 *
 * The new mirror must not end before the old one did, since this node may be the only one with the
 * last records: a head commits first. So the old journal's tail is applied on top of the snapshot.
 * Only the head's own snapshot is taken as it comes. */
#include "metadata/replication/mend/mend.h"

#include <fcntl.h>
#include <unistd.h>

#include "common/io.h"
#include "metadata/journal/set_aside.h"
#include "metadata/journal/snapshot.h"

#define WORKSHOP "mending"
#define GREETING_PATIENCE (2 * SECOND)

static char *workshop_of(const struct journal *journal)
{
    return g_build_filename(database_path(journal->setup.database), WORKSHOP, NULL);
}

/* Where the old mirror is known to have got to, or position 0. */
static struct tip last_known_tip(struct journal *journal)
{
    auto_view struct view view = view_salvage(journal->setup.database);
    struct tip stored = entries_tip(&view);
    view_end(&view);
    hold_mutex(&journal->mutex);
    return stored.position > journal->mirror.tip.position ? stored : journal->mirror.tip;
}

/* No peer will ever compare a lone node's digest, so one that was lost need not be found. */
static struct tip make_up_tip(struct journal *journal)
{
    auto_view struct view view = view_salvage(journal->setup.database);
    struct cluster cluster;
    cluster_get(&view, &cluster);
    g_autoptr(GArray) peers = list_peers(journal, &view);
    return (struct tip){.position = peers->len == 0 && !view.status ? cluster.position : 0};
}

static int install(struct journal *journal, const char *workshop, struct error *error)
{
    auto_database struct database *database = NULL;
    int status = database_open(workshop, true, &database, error)
                     ?: mirror_remember_in(journal, database, error);
    database_clear(&database);
    return status ?: database_replace(journal->setup.database, workshop, error);
}

static int copy_own_rows(struct journal *journal, struct error *error)
{
    g_autofree char *workshop = workshop_of(journal);
    struct tip tip = last_known_tip(journal);
    int status = rebuild_from_rows(journal->setup.database,
                                   tip.position ? tip : make_up_tip(journal), workshop, error)
                     ?: install(journal, workshop, error);
    database_remove(workshop);
    return status;
}

/* `loading` stays set until the journal has told the rest of the node. */
static void acquit(struct journal *journal, const char *source)
{
    journal->setup.shared_page->loading = true;
    journal->setup.shared_page->damaged = 0;
    log_warning("the metadata has been mended from %s; have this node's disk checked", source);
    hold_mutex(&journal->mutex);
    journal->mend->count++;
    journal->mend->has_lost_rows = false;
    journal->mend->majority = (struct contact){0};
    journal->mend->dispute = journal->mend->obstacle = (struct error){""};
}

struct source {
    struct contact contact;
    struct hello hello;
};

static bool is_head(const struct source *source)
{
    const struct hello *hello = &source->hello;
    return hello->known_head.head == source->contact.member && hello->log_end.tip.position > 0 &&
           hello->log_end.term == hello->known_head.term;
}

static bool greet(struct journal *journal, struct contact contact, struct source *source)
{
    *source = (struct source){.contact = contact};
    return contact.address[0] && contact.member != journal->self &&
           !cancellation_is_triggered(journal->turn) &&
           discovery_greet(journal, &contact, GREETING_PATIENCE, &source->hello, NULL) == 0;
}

/* The head if it answers, and else the longest journal. Returns how many members did not answer. */
static unsigned survey(struct journal *journal, const GArray *peers, struct source *best)
{
    struct source source;
    unsigned silent = 0;
    *best = (struct source){0};
    for (unsigned i = 0; i < peers->len && !is_head(best); i++) {
        if (!greet(journal, g_array_index(peers, struct contact, i), &source))
            silent++;
        else if (is_head(&source) || log_end_is_ahead(&source.hello.log_end, &best->hello.log_end))
            *best = source;
    }
    return silent;
}

static int no_source(const GArray *peers, struct error *error)
{
    if (peers->len == 0)
        return error_set(error, EUCLEAN,
                         "no other node has a copy; run 'aspenfs stop', then 'aspenfs export DIR' "
                         "to save the files that can still be named, then 'aspenfs restore FILE' "
                         "with the latest backup");
    return error_set(error, EUCLEAN,
                     "no node with a sound copy answers; start the other nodes, or if they are "
                     "gone for good, run 'aspenfs stop' and 'aspenfs restore FILE' here");
}

static int might_lose_records(struct error *error)
{
    return error_set(error, EUCLEAN,
                     "the nodes that answer may lack its last changes; start the other nodes, or "
                     "run 'aspenfs promote' on one that is up to go on without them");
}

static int choose_source(struct journal *journal, struct contact majority, struct tip own,
                         struct source *source, struct error *error)
{
    struct contact head = role_known_head(journal);
    if (majority.member ? greet(journal, majority, source) && source->hello.log_end.tip.position > 0
                        : greet(journal, head, source) && is_head(source))
        return 0;
    g_autoptr(GArray) peers = peers_file_recall(journal);
    unsigned silent = survey(journal, peers, source);
    struct tip theirs = source->hello.log_end.tip;
    if (theirs.position == 0)
        return no_source(peers, error);
    if (is_head(source) ||
        (own.position ? theirs.position >= own.position ||
                            rebuild_can_replay(journal->setup.database, theirs, own)
                      : silent == 0))
        return 0;
    return might_lose_records(error);
}

static int rebuild_from_file(struct journal *journal, const char *path, const char *workshop,
                             struct tip *reached, struct error *error)
{
    auto_close int fd = open(path, O_RDONLY | O_CLOEXEC);
    return fd < 0 ? error_from_errno(error, "cannot read %s", path)
                  : rebuild_from_snapshot(journal->setup.database, fd, workshop, reached, error);
}

/* A head's journal that ends before this node's did is of another history. One that is longer and
 * no longer has this node's tip may be too, and only the replicas' stamps can tell. */
static int accept_result(struct journal *journal, const struct source *source, struct tip own,
                         struct tip reached, struct error *error)
{
    if (tip_equal(reached, own) ||
        (reached.position > own.position && compare_has_tip(journal, &source->contact, own)))
        return 0;
    if (reached.position > own.position)
        return rewind_mark(journal->setup.directory, REWIND_MIRROR_LOST, error);
    if (!is_head(source))
        return might_lose_records(error);
    return rewind_mark(journal->setup.directory, REWIND_CERTAIN, error);
}

/* A snapshot that was being loaded is older than the new mirror. */
static int drop_pending_snapshot(struct journal *journal, struct error *error)
{
    g_autofree char *path = g_build_filename(journal->setup.directory, SNAPSHOT_PENDING, NULL);
    return unlink(path) == 0 ? io_sync_directory(journal->setup.directory, error) : 0;
}

static int fetch_mirror(struct journal *journal, const struct source *source, struct tip own,
                        struct error *error)
{
    log_info("fetching a snapshot of the metadata from %s", source->contact.address);
    mutex_lock(&journal->mutex);
    journal->mirror.replacements++;
    journal->mirror.rewound =
        MAX(journal->mirror.rewound, journal->mirror.self.sequence[STREAM_MOUNT]);
    mutex_unlock(&journal->mutex);

    g_autofree char *path = g_build_filename(journal->setup.directory, "incoming", NULL);
    g_autofree char *workshop = workshop_of(journal);
    struct tip reached = {0};
    int status = catch_up_fetch_snapshot(journal, &source->contact, path, error)
                     ?: rebuild_from_file(journal, path, workshop, &reached, error);
    if (status == 0)
        status = accept_result(journal, source, own, reached, error)
                     ?: install(journal, workshop, error) ?: drop_pending_snapshot(journal, error);
    unlink(path);
    database_remove(workshop);
    return status;
}

static int mend(struct journal *journal, struct error *error)
{
    mutex_lock(&journal->mutex);
    struct contact majority = journal->mend->majority;
    bool worth_copying = !majority.member && !journal->mend->has_lost_rows;
    mutex_unlock(&journal->mutex);
    int status = worth_copying ? copy_own_rows(journal, error) : -EUCLEAN;
    if (status == 0)
        acquit(journal, "its own rows");
    if (status != -EUCLEAN)
        return status;

    mutex_lock(&journal->mutex);
    journal->mend->has_lost_rows = true;
    mutex_unlock(&journal->mutex);
    struct source source;
    struct tip own = last_known_tip(journal);
    status = choose_source(journal, majority, own, &source, error)
                 ?: fetch_mirror(journal, &source, own, error);
    if (status == 0)
        acquit(journal, source.contact.address);
    return status;
}

int mend_take_turn(struct journal *journal, struct error *error)
{
    mutex_lock(&journal->mutex);
    journal->mend->is_mending = true;
    session_give_up_lease(journal);
    mutex_unlock(&journal->mutex);
    journal->setup.shared_page->loading = true;

    int status = mend(journal, error) ?: mirror_load_pending(journal, error);
    hold_mutex(&journal->mutex);
    journal->mend->is_mending = false;
    if (status < 0 && status != -ECANCELED)
        journal->mend->obstacle = *error;
    return status < 0 ? error_wrap(error, status, "this node's metadata is damaged") : 0;
}

int mend_open(struct journal *journal, struct error *error)
{
    struct database *database = journal->setup.database;
    g_autofree char *workshop = workshop_of(journal);
    database_remove(workshop);
    int status = database_check(database, error);
    bool is_damaged = status == -EUCLEAN;
    poison_recall(journal, is_damaged);
    if (!is_damaged && (status < 0 || !database_is_plain(database)))
        return status;

    status = copy_own_rows(journal, error);
    if (is_damaged && status == 0)
        acquit(journal, "its own rows");
    if (is_damaged || database_is_condemned(database))
        return 0;
    if (status < 0)
        return error_wrap(error, status, "cannot add checksums to the metadata of release 0.1.0");
    log_info("the metadata of release 0.1.0 has been given checksums");
    return 0;
}

void mend_watch(struct journal *journal)
{
    hold_mutex(&journal->mutex);
    const struct shared_page *shared_page = journal->setup.shared_page;
    /* No snapshot is loaded in a session. The next turn puts a flag right that says otherwise. */
    bool is_unfit = shared_page->damaged || (shared_page->loading && journal->session.id);
    if (!is_unfit || journal->mend->is_mending || !journal->turn)
        return;
    if (shared_page->damaged)
        journal->mirror.failure = EIO;
    session_give_up_lease(journal);
    role_interrupt(journal);
}

bool mend_describe_trouble(const struct journal *journal, char *text, size_t size)
{
    assert_held(&journal->mutex);
    const char *obstacle = journal->mend->obstacle.message;
    if (journal->setup.shared_page->damaged)
        g_snprintf(text, size, "this node's metadata is damaged%s%s",
                   *obstacle ? ": " : ", and is being fetched anew; wait for that", obstacle);
    else if (journal->mirror.failure == ENOTRECOVERABLE)
        poison_describe(journal, text, size);
    else if (journal->session.id && journal->session.refusal == ENOTRECOVERABLE)
        g_strlcpy(text, "the head has stopped at a record that crashed it; see its status", size);
    else
        return false;
    return true;
}

void journal_get_mirror_health(struct journal *journal, struct mirror_health *health)
{
    hold_mutex(&journal->mutex);
    *health = (struct mirror_health){.mends = journal->mend->count,
                                     .check_time = journal->mend->check_time,
                                     .dispute = journal->mend->dispute};
}
