#include "replicator/repair/recover/recovery.h"

#include <string.h>
#include <unistd.h>

#include "common/io.h"
#include "metadata/journal/set_aside.h"
#include "replicator/repair/gc/drop_guard.h"
#include "replicator/repair/health/scrub.h"
#include "replicator/repair/recover/conflict_filler.h"
#include "replicator/repair/recover/merger.h"
#include "replicator/repair/recover/quarantine.h"
#include "replicator/repair/recover/salvage.h"
#include "replicator/workers.h"

#define POLL_TIME (50 * MILLISECOND)
#define FIRST_RETRY (250 * MILLISECOND)
#define LAST_RETRY (10 * SECOND)
#define SUSPECT_BATCH 256

struct recovery {
    struct repair *repair;
    struct worker *worker;
    struct quarantine *quarantine;
    _Atomic bool review_wanted;

    struct deadline retry;
    int64_t failing_since; /* 0 if the last try went well */
    struct error failure;
};

static const char *directory_of(const struct repair *repair)
{
    return repair->node->state->journal;
}

bool recovery_is_due(struct repair *repair)
{
    return journal_is_merging(repair->node->journal) ||
           rewind_marked(directory_of(repair)) != REWIND_NONE;
}

static int merge(struct repair *repair, const char *path, struct error *error)
{
    g_autoptr(GByteArray) plan = io_read_checked(path);
    int status = plan ? merger_run(repair, slice_of_array(plan), error)
                      : error_set(error, EBADMSG, "it is damaged");
    if (status == -EBADMSG || status == -EOPNOTSUPP) {
        log_warning("cannot merge %s (%s); going by the replicas instead", path, error->message);
        status = rewind_mark(directory_of(repair), REWIND_CERTAIN, error);
    }
    if (status < 0)
        return status;
    /* From here on the drop guard alone keeps the blocks of the new conflict files. */
    drop_guard_reload(repair->guard);
    conflict_filler_wake(repair->filler);
    return unlink(path) == 0 ? 0 : error_from_errno(error, "cannot delete %s", path);
}

static int recover(struct repair *repair, struct error *error)
{
    struct journal *journal = repair->node->journal;
    const char *directory = directory_of(repair);
    uint64_t replacements = journal_replacements(journal);
    for (char *next; (next = merge_plan_next(directory));) {
        g_autofree char *path = next;
        int status = journal_is_connected(journal) ? merge(repair, path, error) : -ENOTCONN;
        if (status < 0)
            return status;
    }
    journal_end_merge(journal);

    enum rewind rewind = rewind_marked(directory);
    if (rewind == REWIND_NONE)
        return 0;
    return salvage_store(repair, rewind, error) ?: journal_end_rewind(journal, replacements, error);
}

static void try_to_recover(struct recovery *recovery)
{
    struct error error = {"this node is cut off"};
    int64_t now = clock_now();
    if (recover(recovery->repair, &error) == 0) {
        recovery->failing_since = 0;
        scrub_request_shallow(recovery->repair->scrub);
        return;
    }
    recovery->failing_since = recovery->failing_since ?: now;
    recovery->retry =
        deadline_in(CLAMP((now - recovery->failing_since) / 4, FIRST_RETRY, LAST_RETRY));
    if (strcmp(error.message, recovery->failure.message) != 0)
        log_warning("cannot yet bring back what the cluster's history lacks: %s", error.message);
    recovery->failure = error;
}

static struct deadline run(void *context)
{
    struct recovery *recovery = context;
    struct repair *repair = recovery->repair;
    g_autoptr(GArray) suspects = inode_queue_take(worker_queue(recovery->worker), SUSPECT_BATCH);
    if (recovery_is_due(repair)) {
        if (journal_is_connected(repair->node->journal) && deadline_passed(recovery->retry))
            try_to_recover(recovery);
        return deadline_in(POLL_TIME);
    }
    for (unsigned i = 0; i < suspects->len; i++)
        salvage_if_foreign(repair, g_array_index(suspects, uint64_t, i));
    if (atomic_exchange(&recovery->review_wanted, false)) {
        quarantine_review(recovery->quarantine);
        set_aside_expire(directory_of(repair));
    }
    return DEADLINE_NEVER;
}

struct recovery *recovery_new(struct repair *repair)
{
    struct recovery *recovery = g_new0(struct recovery, 1);
    recovery->repair = repair;
    recovery->worker = workers_add(repair->node, WORKER_RECOVERY, run, recovery);
    recovery->quarantine = quarantine_new(repair);
    return recovery;
}

void recovery_free(struct recovery *recovery)
{
    quarantine_free(recovery->quarantine);
    g_free(recovery);
}

void recovery_notice(struct recovery *recovery, const struct effects *effects)
{
    if (effects->reloaded)
        worker_schedule(recovery->worker, 0);
}

void recovery_review_store(struct recovery *recovery)
{
    recovery->review_wanted = true;
    worker_schedule(recovery->worker, 0);
}

void recovery_suspect(struct recovery *recovery, uint64_t inode)
{
    inode_queue_add(worker_queue(recovery->worker), inode, clock_now());
}

struct quarantine *recovery_quarantine(struct recovery *recovery)
{
    return recovery->quarantine;
}
