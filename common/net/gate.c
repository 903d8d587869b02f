#include "common/net/gate.h"

#include <sys/socket.h>

#include "common/lock.h"

#define GREETING_TIME (5 * SECOND)
#define STRANGER_LIMIT 128

struct gate {
    GMutex mutex;
    GCond changed;
    GPtrArray *visitors; /* oldest first */
    GHashTable *revoked;
    struct deadline next_round;
    bool closing;
    GThread *keeper;
};

static void expel(struct visitor *visitor)
{
    shutdown(visitor->socket, SHUT_RDWR);
    visitor->deadline = DEADLINE_NEVER;
}

static void *keep(void *context)
{
    struct gate *gate = context;
    hold_mutex(&gate->mutex);
    while (!gate->closing) {
        gate->next_round = DEADLINE_NEVER;
        for (unsigned i = 0; i < gate->visitors->len; i++) {
            struct visitor *visitor = gate->visitors->pdata[i];
            if (deadline_passed(visitor->deadline))
                expel(visitor);
            gate->next_round = deadline_earlier(gate->next_round, visitor->deadline);
        }
        /* While requests come, sleep through them rather than be woken by each. */
        if (gate->next_round.at == DEADLINE_NEVER.at && gate->visitors->len > 0)
            gate->next_round = deadline_in(GREETING_TIME);
        deadline_wait(gate->next_round, &gate->changed, &gate->mutex);
    }
    return NULL;
}

struct gate *gate_new(void)
{
    struct gate *gate = g_new0(struct gate, 1);
    g_mutex_init(&gate->mutex);
    g_cond_init(&gate->changed);
    gate->visitors = g_ptr_array_new_with_free_func(g_free);
    gate->revoked = g_hash_table_new(NULL, NULL);
    gate->keeper = g_thread_new("gate", keep, gate);
    return gate;
}

void gate_free(struct gate *gate)
{
    g_mutex_lock(&gate->mutex);
    gate->closing = true;
    g_cond_signal(&gate->changed);
    g_mutex_unlock(&gate->mutex);
    g_thread_join(gate->keeper);
    g_ptr_array_unref(gate->visitors);
    g_hash_table_unref(gate->revoked);
    g_cond_clear(&gate->changed);
    g_mutex_clear(&gate->mutex);
    g_free(gate);
}

bool visitor_is_known(const struct visitor *visitor)
{
    return visitor->identity.member != 0 || visitor->identity.invitation[0] != '\0';
}

/* A crowd of strangers displaces its own oldest, and so cannot keep a member out. */
static void thin_out_strangers(struct gate *gate)
{
    unsigned strangers = 0;
    for (unsigned i = gate->visitors->len; i-- > 0;) {
        struct visitor *visitor = gate->visitors->pdata[i];
        if (visitor->identity.member == 0 && ++strangers > STRANGER_LIMIT)
            expel(visitor);
    }
}

struct visitor *gate_enter(struct gate *gate, int socket)
{
    struct visitor *visitor = g_new0(struct visitor, 1);
    visitor->socket = socket;
    gate_set_deadline(gate, visitor, deadline_in(GREETING_TIME));
    hold_mutex(&gate->mutex);
    g_ptr_array_add(gate->visitors, visitor);
    thin_out_strangers(gate);
    g_cond_signal(&gate->changed);
    return visitor;
}

void gate_leave(struct gate *gate, struct visitor *visitor)
{
    hold_mutex(&gate->mutex);
    g_ptr_array_remove(gate->visitors, visitor);
}

void gate_identify(struct gate *gate, struct visitor *visitor, const struct identity *identity)
{
    hold_mutex(&gate->mutex);
    visitor->identity = *identity;
}

void gate_set_deadline(struct gate *gate, struct visitor *visitor, struct deadline deadline)
{
    hold_mutex(&gate->mutex);
    visitor->deadline = deadline;
    if (deadline.at < gate->next_round.at)
        g_cond_signal(&gate->changed);
}

void gate_revoke(struct gate *gate, uint32_t member)
{
    hold_mutex(&gate->mutex);
    if (!g_hash_table_add(gate->revoked, GUINT_TO_POINTER(member)))
        return;
    for (unsigned i = 0; i < gate->visitors->len; i++) {
        struct visitor *visitor = gate->visitors->pdata[i];
        if (visitor->identity.member == member)
            expel(visitor);
    }
}

bool gate_is_revoked(struct gate *gate, uint32_t member)
{
    hold_mutex(&gate->mutex);
    return g_hash_table_contains(gate->revoked, GUINT_TO_POINTER(member));
}
