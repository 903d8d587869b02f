#include "metadata/journal/lease.h"

/* A node gives up this share of each lease, in case its clock runs slower than the head's. */
#define DRIFT_DIVISOR 100

void ledger_init(struct ledger *ledger, int64_t lease, uint64_t position, int64_t now)
{
    *ledger = (struct ledger){.lease = lease,
                              .position = position,
                              .last_tick = now,
                              .holders = g_array_new(FALSE, FALSE, sizeof(struct holder))};
}

void ledger_clear(struct ledger *ledger)
{
    g_clear_pointer(&ledger->holders, g_array_unref);
}

struct holder *ledger_holder(const struct ledger *ledger, uint32_t member)
{
    if (member == NO_NODE || member > ledger->holders->len)
        return NULL;
    return &g_array_index(ledger->holders, struct holder, member - 1);
}

void ledger_learn(struct ledger *ledger, uint32_t member, enum member_state state, int64_t now)
{
    struct holder *holder = ledger_holder(ledger, member);
    if (!holder) {
        g_assert(member == ledger->holders->len + 1);
        int64_t until = state == MEMBER_UP ? now + ledger->lease : now;
        struct holder fresh = {.member = member,
                               .state = state,
                               .until = until,
                               .fence_at = until,
                               .named = ledger->position};
        g_array_append_val(ledger->holders, fresh);
    } else if (holder->state != state) {
        holder->state = state;
        holder->changing = false;
        holder->fence_at = holder->asking ? now + ledger->lease : holder->until;
    }
}

void ledger_discharge(struct ledger *ledger, uint32_t member, int64_t now)
{
    struct holder *holder = ledger_holder(ledger, member);
    holder->until = now;
    holder->fence_at = now + ledger->lease / 2;
}

void ledger_connect(struct ledger *ledger, uint32_t member, uint64_t applied)
{
    struct holder *holder = ledger_holder(ledger, member);
    holder->applied = holder->paid = applied;
    holder->owed = ledger->position;
    holder->stamp = 0;
    holder->asking = false;
}

void ledger_hear(struct ledger *ledger, uint32_t member, const struct plea *plea, int64_t now)
{
    struct holder *holder = ledger_holder(ledger, member);
    holder->applied = MAX(holder->applied, plea->applied);
    if (plea->stamp <= holder->stamp)
        return;
    holder->stamp = plea->stamp;
    holder->asking = plea->wish == WISH_RENEW;
    if (plea->wish != WISH_RENEW)
        holder->until = MIN(holder->until, now);
    if (plea->wish == WISH_YIELD)
        holder->fence_at = holder->until;
}

/* A lease makes every writer wait for its holder, so it goes only to a node that keeps up. One that
 * has a lease may lag, so long as it moves. */
static bool deserves_lease(const struct holder *holder, int64_t now)
{
    return holder->asking && !holder->changing &&
           (holder->applied >= holder->owed ||
            (holder->until > now && holder->applied > holder->paid));
}

bool ledger_grant(struct ledger *ledger, uint32_t member, int64_t now, struct grant *grant)
{
    struct holder *holder = ledger_holder(ledger, member);
    if (holder->state != MEMBER_UP || !deserves_lease(holder, now))
        return false;
    if (holder->until <= now)
        holder->named = holder->exempt = ledger->position;
    holder->until = holder->fence_at = MAX(holder->until, now + ledger->lease);
    holder->owed = ledger->position;
    holder->paid = holder->applied;
    holder->asking = false;
    *grant = (struct grant){holder->stamp, ledger->lease, holder->named};
    return true;
}

/* A head that stood still heard nobody, through no fault of theirs. */
static void make_up_for_stall(struct ledger *ledger, int64_t now)
{
    int64_t gap = now - ledger->last_tick;
    ledger->last_tick = now;
    if (gap <= ledger->lease / 2)
        return;
    for (uint32_t member = 1; member <= ledger->holders->len; member++) {
        struct holder *holder = ledger_holder(ledger, member);
        holder->fence_at = MAX(holder->fence_at, MIN(holder->fence_at + gap, now + ledger->lease));
    }
}

bool ledger_tick(struct ledger *ledger, int64_t now, uint32_t *member, enum member_state *state)
{
    make_up_for_stall(ledger, now);
    for (*member = 1; *member <= ledger->holders->len; ++*member) {
        struct holder *holder = ledger_holder(ledger, *member);
        if (holder->state == MEMBER_UP && !holder->changing && holder->fence_at <= now)
            *state = MEMBER_DOWN;
        else if (holder->state == MEMBER_DOWN && deserves_lease(holder, now))
            *state = MEMBER_UP;
        else
            continue;
        holder->changing = true;
        return true;
    }
    return false;
}

int64_t ledger_next_tick(const struct ledger *ledger, int64_t now)
{
    int64_t next = ledger->last_tick + ledger->lease / 4;
    for (uint32_t member = 1; member <= ledger->holders->len; member++) {
        const struct holder *holder = ledger_holder(ledger, member);
        if (holder->until > now)
            next = MIN(next, holder->until);
        if (holder->state == MEMBER_UP && !holder->changing)
            next = MIN(next, holder->fence_at);
        if (holder->state == MEMBER_DOWN && deserves_lease(holder, now))
            next = now;
    }
    return next;
}

uint64_t ledger_published(const struct ledger *ledger, uint32_t author, int64_t now)
{
    uint64_t published = ledger->position;
    for (uint32_t member = 1; member <= ledger->holders->len; member++) {
        const struct holder *holder = ledger_holder(ledger, member);
        if (member != author && holder->until > now)
            published = MIN(published, MAX(holder->applied, holder->exempt));
    }
    return published;
}

void tenancy_accept(struct tenancy *tenancy, const struct grant *grant)
{
    if (grant->stamp > tenancy->given_up_at && grant->stamp > tenancy->pending.stamp)
        tenancy->pending = *grant;
}

void tenancy_advance(struct tenancy *tenancy, uint64_t applied)
{
    const struct grant *grant = &tenancy->pending;
    if (grant->duration == 0 || applied < grant->position)
        return;
    tenancy->until =
        MAX(tenancy->until, grant->stamp + grant->duration - grant->duration / DRIFT_DIVISOR);
    tenancy->pending = (struct grant){0};
}

void tenancy_give_up(struct tenancy *tenancy, int64_t now)
{
    *tenancy = (struct tenancy){.until = MIN(tenancy->until, now), .given_up_at = now};
}
