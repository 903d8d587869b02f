/* A journal's life, from opening to freeing. */
#include "metadata/journal/outbox.h"
#include "metadata/journal/set_aside.h"
#include "metadata/replication/etcd/election.h"
#include "metadata/replication/mend/mend.h"

#define FAREWELL_TIME SECOND

bool journal_pause(struct journal *journal, struct deadline deadline)
{
    assert_held(&journal->mutex);
    if (!journal->stopping)
        mutex_wait_until(&journal->mutex, &journal->roused, deadline);
    return !journal->stopping;
}

bool journal_sleep(struct journal *journal, int64_t duration)
{
    struct deadline deadline = deadline_in(duration);
    hold_mutex(&journal->mutex);
    while (journal_pause(journal, deadline) && !deadline_passed(deadline))
        continue;
    return !journal->stopping;
}

int journal_await(struct journal *journal, struct deadline deadline, struct error *error)
{
    assert_held(&journal->mutex);
    if (journal->stopping)
        return error_set(error, ESHUTDOWN, "the node is stopping");
    if (journal->removed)
        return role_removed(error);
    if (!deadline_passed(deadline)) {
        mutex_wait_until(&journal->mutex, &journal->changed, deadline);
        return 0;
    }
    char trouble[sizeof error->message];
    journal_describe_trouble(journal, trouble, sizeof trouble);
    return error_set(error, ETIMEDOUT, "the head has not answered in time%s%s",
                     trouble[0] ? ": " : "", trouble);
}

int64_t journal_patience(const struct journal *journal)
{
    assert_held(&journal->mutex);
    return CLAMP(journal->mirror.settings.lease, 3 * SECOND, 6 * SECOND);
}

static struct journal *journal_new(const struct journal_setup *setup)
{
    struct journal *journal = g_new0(struct journal, 1);
    journal->setup = *setup;
    journal->setup.outbox = g_strdup(setup->outbox);
    journal->setup.directory = g_strdup(setup->directory);
    journal->self = credentials_identity(setup->credentials).member;
    journal->subscribers = g_array_new(false, false, sizeof(struct subscriber));
    journal->threads = g_ptr_array_new();
    journal->stop = cancellation_new();
    journal->election = g_new0(struct election, 1);
    journal->mend = g_new0(struct mend, 1);
    mutex_init(&journal->mutex);
    g_cond_init(&journal->changed);
    g_cond_init(&journal->roused);
    head_init(&journal->head);
    return journal;
}

static int recover(struct journal *journal, struct error *error)
{
    struct shared_page *shared_page = journal->setup.shared_page;
    shared_page->lease_until = journal->session.held_lease.until = clock_now();
    shared_page->published = 0;
    if (g_mkdir_with_parents(journal->setup.directory, 0700) < 0)
        return error_from_errno(error, "cannot make %s", journal->setup.directory);

    struct hard_state hard_state;
    auto_view struct view view = view_salvage(journal->setup.database);
    hard_state_get(&view, &hard_state);
    view_end(&view);
    journal->known_head = hard_state.known_head;
    journal->mirror.rewound = hard_state.rewound;
    journal->mirror.merged = hard_state.merged;
    g_autofree char *plan = merge_plan_next(journal->setup.directory);
    journal->mirror.merging = plan;
    journal->submissions.next_sequence = hard_state.next_sequence;
    audit_init(journal);
    settings_default(&journal->mirror.settings);
    int status = mend_open(journal, error);
    if (status == 0 && !database_is_condemned(journal->setup.database))
        status = mirror_load_pending(journal, error) ?: mirror_reload(journal, error);
    if (status < 0 && !database_is_condemned(journal->setup.database))
        return status;
    journal->submissions.next_sequence += submissions_leap();
    status = mirror_remember(journal, error);
    /* A node on a full disk must still start, if only to serve what it holds. */
    return status == -ENOSPC || database_is_condemned(journal->setup.database) ? 0 : status;
}

int journal_open(const struct journal_setup *setup, struct journal **out, struct error *error)
{
    struct journal *journal = journal_new(setup);
    int status = recover(journal, error);
    if (status < 0) {
        journal_free(journal);
        return status;
    }
    catch_up_add_routes(journal);
    certificate_add_routes(journal);
    compare_add_routes(journal);
    election_add_routes(journal);
    head_streams_add_routes(journal);
    meeting_add_routes(journal);
    status_add_routes(journal);
    discovery_add_routes(journal);
    keepalive_add_routes(journal);
    *out = journal;
    return 0;
}

void journal_subscribe(struct journal *journal, journal_subscriber *notify, void *context)
{
    g_assert(journal->threads->len == 0);
    g_array_append_vals(journal->subscribers, &(struct subscriber){notify, context}, 1);
}

void journal_start(struct journal *journal)
{
    g_ptr_array_add(journal->threads, g_thread_new("role", role_run, journal));
    g_ptr_array_add(journal->threads, g_thread_new("sender", sender_run, journal));
    g_ptr_array_add(journal->threads, g_thread_new("housekeeping", housekeeping_run, journal));
    g_ptr_array_add(journal->threads, g_thread_new("discovery", discovery_run, journal));
    g_ptr_array_add(journal->threads, g_thread_new("keepalive", keepalive_run, journal));
}

static bool is_settled(const struct journal *journal, uint64_t outbox_end)
{
    assert_held(&journal->mutex);
    return journal->mirror.self.sequence[STREAM_MOUNT] >= outbox_end &&
           journal->submissions.bytes == 0 && journal->session.marks.length == 0;
}

static void say_farewell(struct journal *journal)
{
    struct session *session = &journal->session;
    bool mount_runs = journal->setup.mount_is_running(journal->setup.context);
    uint64_t last = last_in_outbox(journal->setup.outbox, journal->setup.shared_page->published);
    struct deadline deadline = deadline_in(FAREWELL_TIME);
    hold_mutex(&journal->mutex);
    journal->leaving = session->hurry = true;
    session_wake_sender(journal);
    while (session->id && !is_settled(journal, last) && journal_await(journal, deadline, NULL) == 0)
        continue;

    /* A mount that stays keeps its locks, if the replicator is back within the lease. */
    int64_t asked = clock_now();
    session_set_intent(journal, mount_runs || journal->head.term ? LEASE_REST : LEASE_YIELD);
    deadline = deadline_in(FAREWELL_TIME);
    while (session->id && session->answered < asked && journal_await(journal, deadline, NULL) == 0)
        continue;
}

void journal_stop(struct journal *journal)
{
    if (journal->threads->len > 0)
        say_farewell(journal);
    mutex_lock(&journal->mutex);
    journal->stopping = true;
    cancellation_trigger(journal->stop);
    role_interrupt(journal);
    g_cond_broadcast(&journal->changed);
    mutex_unlock(&journal->mutex);
    while (journal->threads->len > 0)
        g_thread_join(g_ptr_array_steal_index(journal->threads, 0));
}

void journal_free(struct journal *journal)
{
    if (!journal)
        return;
    g_assert(journal->threads->len == 0);
    etcd_keys_clear(&journal->election->role_keys);
    etcd_keys_clear(&journal->election->discovery_keys);
    g_clear_pointer(&journal->election->lags, g_array_unref);
    g_free(journal->election);
    g_free(journal->mend);
    head_clear(&journal->head);
    submissions_clear(&journal->submissions);
    outbox_reader_free(journal->audit.reader);
    g_queue_clear_full(&journal->session.marks, g_free);
    cancellation_free(journal->stop);
    g_ptr_array_unref(journal->threads);
    g_array_unref(journal->subscribers);
    g_cond_clear(&journal->roused);
    g_cond_clear(&journal->changed);
    mutex_clear(&journal->mutex);
    g_free((char *)journal->setup.outbox);
    g_free((char *)journal->setup.directory);
    g_free(journal);
}
