#include "replicator/repair/health/health_reporter.h"

#include <stdlib.h>

#include "common/order.h"
#include "common/thread/lock.h"
#include "replicator/repair/health/error_rate.h"
#include "replicator/repair/health/smart.h"
#include "replicator/repair/pull/puller.h"

#define TICK SECOND
#define GATHER_TIME (20 * MILLISECOND)
#define QUIET_INTERVAL (5 * SECOND) /* between notes that differ only a little */
#define SMART_INTERVAL (600 * SECOND)
#define DECLINE_TIME (10 * SECOND)

/* The rest of the note's list is for pulls that found no room. */
#define HANDOVER_LIMIT (HEALTH_DECLINED_LIMIT / 2)

struct handover {
    uint64_t inode;
    int64_t until;
};

struct health_reporter {
    struct repair *repair;
    struct worker *worker;
    struct error_rate error_rate;
    int64_t published_at, next_probe;

    struct mutex mutex;
    GArray *handovers;
    bool probed;
    _Atomic bool probing;
    char smart_trouble[sizeof((struct health *)0)->trouble];
};

static void probe_disks(void *context)
{
    struct health_reporter *health_reporter = context;
    struct node *node = health_reporter->repair->node;
    char reason[sizeof health_reporter->smart_trouble] = "";
    enum smart_verdict verdict =
        smart_probe(node->state->store, &node->stopping, reason, sizeof reason);
    hold_mutex(&health_reporter->mutex);
    if (verdict != SMART_UNKNOWN)
        g_strlcpy(health_reporter->smart_trouble, reason, sizeof health_reporter->smart_trouble);
    health_reporter->probed = true;
    health_reporter->probing = false;
    health_reporter_hasten(health_reporter);
}

/* Until the disk has been asked, what was said before the last start stands. */
static void find_trouble(struct health_reporter *health_reporter, const struct store_usage *usage,
                         const struct health *told, struct health *health)
{
    bool alarmed = error_rate_observe(&health_reporter->error_rate, usage->damaged_blocks,
                                      usage->io_errors, clock_now());
    hold_mutex(&health_reporter->mutex);
    const char *trouble = health_reporter->probed ? health_reporter->smart_trouble : told->trouble;
    g_strlcpy(health->trouble, alarmed ? "its store keeps meeting I/O or checksum errors" : trouble,
              sizeof health->trouble);
}

static bool is_primary_here(struct repair *repair, uint64_t inode)
{
    struct file_state state;
    const struct copy *own =
        repair_read(repair, inode, &state) ? file_state_copy(&state, repair->self) : NULL;
    return own && own->role == ROLE_PRIMARY;
}

static void list_declined(struct health_reporter *health_reporter, struct health *health)
{
    mutex_lock(&health_reporter->mutex);
    for (unsigned i = health_reporter->handovers->len; i-- > 0;) {
        const struct handover *handover =
            &g_array_index(health_reporter->handovers, struct handover, i);
        if (handover->until > clock_now() &&
            is_primary_here(health_reporter->repair, handover->inode))
            health->declined[health->declined_count++] = handover->inode;
        else
            g_array_remove_index_fast(health_reporter->handovers, i);
    }
    mutex_unlock(&health_reporter->mutex);
    puller_list_declined(health_reporter->repair->puller, health);
    qsort(health->declined, health->declined_count, sizeof *health->declined, by_number);
}

static uint64_t distance(uint64_t a, uint64_t b)
{
    return a > b ? a - b : b - a;
}

static bool is_news(const struct health_reporter *health_reporter, const struct health *told,
                    const struct health *now)
{
    if (told->declined_count != now->declined_count || strcmp(told->trouble, now->trouble) != 0 ||
        memcmp(told->declined, now->declined, now->declined_count * sizeof *now->declined) != 0)
        return true;
    uint64_t moved =
        MAX(distance(told->used, now->used), distance(told->evictable, now->evictable));
    uint64_t room =
        MIN(told->capacity - MIN(told->used, told->capacity), now->capacity - now->used);
    /* Other programs share the disk, so the capacity never stands still. */
    uint64_t resized = distance(told->capacity, now->capacity);
    if (moved > MIN(told->used, room) / 8 || resized > room / 8)
        return true;
    return clock_now() - health_reporter->published_at > QUIET_INTERVAL &&
           (moved || resized > room / 64);
}

static void submit(struct health_reporter *health_reporter, const struct record *record)
{
    journal_submit(health_reporter->repair->node->journal, record, JOURNAL_APPLIED,
                   deadline_in(5 * SECOND), NULL);
}

static void mark_suspect(struct health_reporter *health_reporter, const struct member *member,
                         const char *trouble)
{
    if (!*trouble == !(member->flags & MEMBER_SUSPECT))
        return;
    if (*trouble)
        log_warning("this node is suspect, and moves its primaries away: %s", trouble);
    struct record record = {.type = RECORD_FLAGS, .flags.node = member->id};
    *(*trouble ? &record.flags.set : &record.flags.clear) = MEMBER_SUSPECT;
    submit(health_reporter, &record);
}

static void report(struct health_reporter *health_reporter)
{
    struct repair *repair = health_reporter->repair;
    struct health told;
    struct member member;
    struct view view = view_read(repair->node->database);
    health_get(&view, repair->self, &told);
    bool known = member_get(&view, repair->self, &member);
    view_end(&view);

    struct store_usage usage = store_usage(repair->node->store);
    struct health health = {.capacity = usage.used + usage.room, .used = usage.used};
    uint64_t evictable = repair->evictable;
    health.evictable = MIN(evictable, usage.used);
    find_trouble(health_reporter, &usage, &told, &health);
    list_declined(health_reporter, &health);
    if (known && is_news(health_reporter, &told, &health)) {
        g_autoptr(GByteArray) buffer = g_byte_array_new();
        struct record record = health_record(repair->self, &health, buffer);
        health_reporter->published_at = clock_now();
        submit(health_reporter, &record);
    }
    if (known)
        mark_suspect(health_reporter, &member, health.trouble);
}

static struct deadline run(void *context)
{
    struct health_reporter *health_reporter = context;
    if (clock_now() >= health_reporter->next_probe &&
        !atomic_exchange(&health_reporter->probing, true)) {
        health_reporter->next_probe = clock_now() + SMART_INTERVAL;
        repair_job(health_reporter->repair, JOB_DISK, probe_disks, health_reporter);
    }
    if (!journal_is_connected(health_reporter->repair->node->journal))
        return deadline_in(TICK / 10);
    report(health_reporter);
    return deadline_in(TICK);
}

struct health_reporter *health_reporter_new(struct repair *repair)
{
    struct health_reporter *health_reporter = g_new0(struct health_reporter, 1);
    struct store_usage usage = store_usage(repair->node->store);
    health_reporter->repair = repair;
    health_reporter->worker =
        workers_add(repair->node, WORKER_HEALTH_REPORTER, run, health_reporter);
    health_reporter->error_rate =
        (struct error_rate){usage.damaged_blocks, usage.io_errors, .seen_at = clock_now()};
    mutex_init(&health_reporter->mutex);
    health_reporter->handovers = g_array_new(false, false, sizeof(struct handover));
    return health_reporter;
}

void health_reporter_free(struct health_reporter *health_reporter)
{
    g_array_unref(health_reporter->handovers);
    mutex_clear(&health_reporter->mutex);
    g_free(health_reporter);
}

void health_reporter_hasten(struct health_reporter *health_reporter)
{
    worker_schedule(health_reporter->worker, GATHER_TIME);
}

bool health_reporter_decline(struct health_reporter *health_reporter, uint64_t inode)
{
    struct handover handover = {inode, clock_now() + DECLINE_TIME};
    health_reporter_hasten(health_reporter);
    hold_mutex(&health_reporter->mutex);
    for (unsigned i = 0; i < health_reporter->handovers->len; i++) {
        if (g_array_index(health_reporter->handovers, struct handover, i).inode == inode) {
            g_array_index(health_reporter->handovers, struct handover, i) = handover;
            return true;
        }
    }
    if (health_reporter->handovers->len == HANDOVER_LIMIT)
        return false;
    g_array_append_val(health_reporter->handovers, handover);
    return true;
}
