/* What the journal does by the clock: watching over the mount, and giving space back. */
#include "metadata/journal/outbox.h"
#include "metadata/replication/mend/mend.h"

#define PAUSE (500 * MILLISECOND)
/* The mount's heartbeat comes only once a second, however short the lease. */
#define FROZEN_AT_LEAST (2500 * MILLISECOND)
#define UNSPREAD_LIMIT 500000

struct housekeeping {
    struct journal *journal;
    int64_t last_run;
    int64_t watching_since;
    uint64_t unmounted; /* the mount's sequence for which RECORD_UNMOUNT was submitted */
    /* The outbox is trimmed up to this sequence once this position is safe. */
    uint64_t trim_sequence, trim_position, trimmed;
};

/* A mount that is frozen, or whose outbox cannot be read, answers no recall, so its node must be
 * fenced for the others to go on. */
static void watch_mount(struct housekeeping *housekeeping, bool running)
{
    struct journal *journal = housekeeping->journal;
    int64_t now = clock_now(), heartbeat = journal->setup.shared_page->heartbeat;
    /* If this process stood still too, the mount gets its time to wake. */
    if (!running || now - housekeeping->last_run > 3 * PAUSE)
        housekeeping->watching_since = now;
    housekeeping->last_run = now;

    hold_mutex(&journal->mutex);
    bool frozen = heartbeat != 0 && journal->mirror.self.mounted &&
                  now - MAX(heartbeat, housekeeping->watching_since) >
                      MAX(journal->mirror.settings.lease, FROZEN_AT_LEAST);
    enum lease_intent intent =
        frozen || journal->session.outbox_failure ? LEASE_YIELD : LEASE_RENEW;
    if (journal->leaving || intent == journal->session.intent)
        return;
    if (frozen)
        log_warning("the mount does not respond; giving up this node's lease until it does");
    session_set_intent(journal, intent);
}

/* A mount that died leaves its rights behind. They go once all that it wrote is in. */
static void close_dead_mount(struct housekeeping *housekeeping)
{
    struct journal *journal = housekeeping->journal;
    mutex_lock(&journal->mutex);
    uint64_t applied = journal->mirror.self.sequence[STREAM_MOUNT];
    bool due =
        journal->mirror.self.mounted && journal->session.id && applied != housekeeping->unmounted;
    mutex_unlock(&journal->mutex);
    /* Asked after the mirror was read: a mount that starts later makes the record void. */
    if (!due || journal->setup.mount_is_running(journal->setup.context) ||
        last_in_outbox(journal->setup.outbox, applied) != applied)
        return;
    struct record record = {.type = RECORD_UNMOUNT, .unmount.sequence = applied};
    if (journal_submit(journal, &record, JOURNAL_QUEUED, DEADLINE_NEVER, NULL) == 0)
        housekeeping->unmounted = applied;
}

/* A head that nobody follows may have been replaced, and then needs its outbox again. */
static void trim_outbox(struct housekeeping *housekeeping)
{
    struct journal *journal = housekeeping->journal;
    mutex_lock(&journal->mutex);
    uint64_t position = journal->mirror.applied;
    uint64_t published = MIN(journal->session.published_sequence[STREAM_MOUNT],
                             journal->mirror.self.sequence[STREAM_MOUNT]);
    bool safe = journal->session.id &&
                (!journal->head.term || head_spread(journal) >= housekeeping->trim_position ||
                 position > housekeeping->trim_position + UNSPREAD_LIMIT);
    mutex_unlock(&journal->mutex);
    if (!safe || (journal->setup.shared_page->overtaken_from &&
                  journal->setup.mount_is_running(journal->setup.context)))
        return;
    uint64_t sequence = MIN(housekeeping->trim_sequence, published);
    if (sequence != housekeeping->trimmed)
        outbox_trim(journal->setup.outbox, housekeeping->trimmed = sequence);
    housekeeping->trim_sequence = published;
    housekeeping->trim_position = position;
}

void *housekeeping_run(void *context)
{
    struct journal *journal = context;
    struct housekeeping housekeeping = {.journal = journal};
    do {
        bool running = journal->setup.mount_is_running(journal->setup.context);
        watch_mount(&housekeeping, running);
        if (!running)
            close_dead_mount(&housekeeping);
        trim_outbox(&housekeeping);
        mend_watch(journal);
        database_reap_readers(journal->setup.database);
        mirror_reserve_space(journal);
    } while (journal_sleep(journal, PAUSE));
    return NULL;
}
