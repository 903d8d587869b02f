#include "common/net/connection_limits.h"

#include <sys/socket.h>

#include "common/thread/lock.h"

#define GREETING_TIME (5 * SECOND)
#define UNIDENTIFIED_LIMIT 128

struct connection_limits {
    struct mutex mutex;
    GCond changed;
    GPtrArray *slots; /* oldest first */
    GHashTable *revoked;
    struct deadline next_round;
    bool closing;
    GThread *thread;
};

static void expel(struct connection_slot *slot)
{
    shutdown(slot->socket, SHUT_RDWR);
    slot->deadline = DEADLINE_NEVER;
}

static void *keep(void *context)
{
    struct connection_limits *limits = context;
    hold_mutex(&limits->mutex);
    while (!limits->closing) {
        limits->next_round = DEADLINE_NEVER;
        for (unsigned i = 0; i < limits->slots->len; i++) {
            struct connection_slot *slot = limits->slots->pdata[i];
            if (deadline_passed(slot->deadline))
                expel(slot);
            limits->next_round = deadline_earlier(limits->next_round, slot->deadline);
        }
        /* While requests come, sleep through them rather than be woken by each. */
        if (limits->next_round.at == DEADLINE_NEVER.at && limits->slots->len > 0)
            limits->next_round = deadline_in(GREETING_TIME);
        mutex_wait_until(&limits->mutex, &limits->changed, limits->next_round);
    }
    return NULL;
}

struct connection_limits *connection_limits_new(void)
{
    struct connection_limits *limits = g_new0(struct connection_limits, 1);
    mutex_init(&limits->mutex);
    g_cond_init(&limits->changed);
    limits->slots = g_ptr_array_new_with_free_func(g_free);
    limits->revoked = g_hash_table_new(NULL, NULL);
    limits->thread = g_thread_new("connection_limi", keep, limits);
    return limits;
}

void connection_limits_free(struct connection_limits *limits)
{
    mutex_lock(&limits->mutex);
    limits->closing = true;
    g_cond_signal(&limits->changed);
    mutex_unlock(&limits->mutex);
    g_thread_join(limits->thread);
    g_ptr_array_unref(limits->slots);
    g_hash_table_unref(limits->revoked);
    g_cond_clear(&limits->changed);
    mutex_clear(&limits->mutex);
    g_free(limits);
}

bool connection_slot_is_known(const struct connection_slot *slot)
{
    return slot->identity.member != 0 || slot->identity.invitation[0] != '\0';
}

/* A crowd of strangers displaces its own oldest, and so cannot keep a member out. */
static void thin_out_unidentified(struct connection_limits *limits)
{
    unsigned unidentified = 0;
    for (unsigned i = limits->slots->len; i-- > 0;) {
        struct connection_slot *slot = limits->slots->pdata[i];
        if (slot->identity.member == 0 && ++unidentified > UNIDENTIFIED_LIMIT)
            expel(slot);
    }
}

struct connection_slot *connection_limits_enter(struct connection_limits *limits, int socket)
{
    struct connection_slot *slot = g_new0(struct connection_slot, 1);
    slot->socket = socket;
    connection_limits_set_deadline(limits, slot, deadline_in(GREETING_TIME));
    hold_mutex(&limits->mutex);
    g_ptr_array_add(limits->slots, slot);
    thin_out_unidentified(limits);
    g_cond_signal(&limits->changed);
    return slot;
}

void connection_limits_leave(struct connection_limits *limits, struct connection_slot *slot)
{
    hold_mutex(&limits->mutex);
    g_ptr_array_remove(limits->slots, slot);
}

void connection_limits_identify(struct connection_limits *limits, struct connection_slot *slot,
                                const struct identity *identity)
{
    hold_mutex(&limits->mutex);
    slot->identity = *identity;
}

void connection_limits_set_deadline(struct connection_limits *limits, struct connection_slot *slot,
                                    struct deadline deadline)
{
    hold_mutex(&limits->mutex);
    slot->deadline = deadline;
    if (deadline.at < limits->next_round.at)
        g_cond_signal(&limits->changed);
}

void connection_limits_revoke(struct connection_limits *limits, uint32_t member)
{
    hold_mutex(&limits->mutex);
    if (!g_hash_table_add(limits->revoked, GUINT_TO_POINTER(member)))
        return;
    for (unsigned i = 0; i < limits->slots->len; i++) {
        struct connection_slot *slot = limits->slots->pdata[i];
        if (slot->identity.member == member)
            expel(slot);
    }
}

void connection_limits_reinstate(struct connection_limits *limits, uint32_t member)
{
    hold_mutex(&limits->mutex);
    g_hash_table_remove(limits->revoked, GUINT_TO_POINTER(member));
}

bool connection_limits_is_revoked(struct connection_limits *limits, uint32_t member)
{
    hold_mutex(&limits->mutex);
    return g_hash_table_contains(limits->revoked, GUINT_TO_POINTER(member));
}
