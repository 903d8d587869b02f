#include "replicator/repair/pulse.h"

#include <stdlib.h>

#include "common/order.h"
#include "replicator/repair/keeper.h"
#include "replicator/repair/omen.h"
#include "replicator/repair/smart.h"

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

struct pulse {
    struct repair *repair;
    GThread *thread;
    struct agenda *bell; /* holds one item, 0, when a beat is wanted early */
    struct omen omen;
    int64_t published_at, next_probe;

    GMutex mutex;
    GArray *handovers;
    bool probed;
    _Atomic bool probing;
    char smart_trouble[sizeof((struct health *)0)->trouble];
};

static void probe_disks(void *context)
{
    struct pulse *pulse = context;
    struct node *node = pulse->repair->node;
    char reason[sizeof pulse->smart_trouble] = "";
    enum smart_verdict verdict =
        smart_probe(node->state->store, &node->stopping, reason, sizeof reason);
    hold_mutex(&pulse->mutex);
    if (verdict != SMART_UNKNOWN)
        g_strlcpy(pulse->smart_trouble, reason, sizeof pulse->smart_trouble);
    pulse->probed = true;
    pulse->probing = false;
    pulse_hasten(pulse);
}

/* Until the disk has been asked, what was said before the last start stands. */
static void find_trouble(struct pulse *pulse, const struct store_usage *usage,
                         const struct health *told, struct health *health)
{
    bool alarmed = omen_observe(&pulse->omen, usage->damaged_blocks, usage->io_errors, clock_now());
    hold_mutex(&pulse->mutex);
    const char *trouble = pulse->probed ? pulse->smart_trouble : told->trouble;
    g_strlcpy(health->trouble, alarmed ? "its store keeps meeting I/O or checksum errors" : trouble,
              sizeof health->trouble);
}

static bool is_primary_here(struct repair *repair, uint64_t inode)
{
    struct holding holding;
    const struct copy *own =
        repair_read(repair, inode, &holding) ? holding_copy(&holding, repair->self) : NULL;
    return own && own->role == ROLE_PRIMARY;
}

static void list_declined(struct pulse *pulse, struct health *health)
{
    g_mutex_lock(&pulse->mutex);
    for (unsigned i = pulse->handovers->len; i-- > 0;) {
        const struct handover *handover = &g_array_index(pulse->handovers, struct handover, i);
        if (handover->until > clock_now() && is_primary_here(pulse->repair, handover->inode))
            health->declined[health->declined_count++] = handover->inode;
        else
            g_array_remove_index_fast(pulse->handovers, i);
    }
    g_mutex_unlock(&pulse->mutex);
    keeper_list_declined(pulse->repair->keeper, health);
    qsort(health->declined, health->declined_count, sizeof *health->declined, by_number);
}

static uint64_t distance(uint64_t a, uint64_t b)
{
    return a > b ? a - b : b - a;
}

static bool is_news(const struct pulse *pulse, const struct health *told, const struct health *now)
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
    return clock_now() - pulse->published_at > QUIET_INTERVAL && (moved || resized > room / 64);
}

static void submit(struct pulse *pulse, const struct record *record)
{
    journal_submit(pulse->repair->node->journal, record, JOURNAL_APPLIED, deadline_in(5 * SECOND),
                   NULL);
}

static void mark_suspect(struct pulse *pulse, const struct member *member, const char *trouble)
{
    if (!*trouble == !(member->flags & MEMBER_SUSPECT))
        return;
    if (*trouble)
        log_warning("this node is suspect, and moves its primaries away: %s", trouble);
    struct record record = {.type = RECORD_FLAGS, .flags.node = member->id};
    *(*trouble ? &record.flags.set : &record.flags.clear) = MEMBER_SUSPECT;
    submit(pulse, &record);
}

static void beat(struct pulse *pulse)
{
    struct repair *repair = pulse->repair;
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
    find_trouble(pulse, &usage, &told, &health);
    list_declined(pulse, &health);
    if (known && is_news(pulse, &told, &health)) {
        g_autoptr(GByteArray) buffer = g_byte_array_new();
        struct record record = health_record(repair->self, &health, buffer);
        pulse->published_at = clock_now();
        submit(pulse, &record);
    }
    if (known)
        mark_suspect(pulse, &member, health.trouble);
}

static void *run(void *context)
{
    struct pulse *pulse = context;
    g_autoptr(GArray) rings = g_array_new(false, false, sizeof(uint64_t));
    for (bool connected = false;
         agenda_take(pulse->bell, rings, 1, deadline_in(connected ? TICK : TICK / 10));) {
        if (clock_now() >= pulse->next_probe && !atomic_exchange(&pulse->probing, true)) {
            pulse->next_probe = clock_now() + SMART_INTERVAL;
            repair_errand(pulse->repair, ERRAND_DISK, probe_disks, pulse);
        }
        connected = journal_is_connected(pulse->repair->node->journal);
        if (connected)
            beat(pulse);
    }
    return NULL;
}

struct pulse *pulse_new(struct repair *repair)
{
    struct pulse *pulse = g_new0(struct pulse, 1);
    struct store_usage usage = store_usage(repair->node->store);
    pulse->repair = repair;
    pulse->bell = agenda_new();
    pulse->omen = (struct omen){usage.damaged_blocks, usage.io_errors, .seen_at = clock_now()};
    g_mutex_init(&pulse->mutex);
    pulse->handovers = g_array_new(false, false, sizeof(struct handover));
    return pulse;
}

void pulse_start(struct pulse *pulse)
{
    pulse->thread = g_thread_new("pulse", run, pulse);
}

void pulse_stop(struct pulse *pulse)
{
    agenda_close(pulse->bell);
    g_thread_join(pulse->thread);
}

void pulse_free(struct pulse *pulse)
{
    g_array_unref(pulse->handovers);
    g_mutex_clear(&pulse->mutex);
    agenda_free(pulse->bell);
    g_free(pulse);
}

void pulse_hasten(struct pulse *pulse)
{
    agenda_add(pulse->bell, 0, clock_now() + GATHER_TIME);
}

bool pulse_decline(struct pulse *pulse, uint64_t inode)
{
    struct handover handover = {inode, clock_now() + DECLINE_TIME};
    pulse_hasten(pulse);
    hold_mutex(&pulse->mutex);
    for (unsigned i = 0; i < pulse->handovers->len; i++) {
        if (g_array_index(pulse->handovers, struct handover, i).inode == inode) {
            g_array_index(pulse->handovers, struct handover, i) = handover;
            return true;
        }
    }
    if (pulse->handovers->len == HANDOVER_LIMIT)
        return false;
    g_array_append_val(pulse->handovers, handover);
    return true;
}
