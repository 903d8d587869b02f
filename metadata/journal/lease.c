#include "metadata/journal/lease.h"

/* A node gives up this share of each lease, in case its clock runs slower than the head's. */
#define DRIFT_DIVISOR 100

void lessor_init(struct lessor *lessor, int64_t lease, uint64_t position, int64_t now)
{
    *lessor = (struct lessor){.lease = lease,
                              .position = position,
                              .last_tick = now,
                              .holders = g_array_new(FALSE, FALSE, sizeof(struct holder))};
}

void lessor_clear(struct lessor *lessor)
{
    g_clear_pointer(&lessor->holders, g_array_unref);
}

struct holder *lessor_holder(const struct lessor *lessor, uint32_t member)
{
    if (member == NO_NODE || member > lessor->holders->len)
        return NULL;
    return &g_array_index(lessor->holders, struct holder, member - 1);
}

void lessor_learn(struct lessor *lessor, uint32_t member, enum member_state state, int64_t now)
{
    struct holder *holder = lessor_holder(lessor, member);
    if (!holder) {
        g_assert(member == lessor->holders->len + 1);
        int64_t until = state == MEMBER_UP ? now + lessor->lease : now;
        struct holder fresh = {.member = member,
                               .state = state,
                               .until = until,
                               .fence_at = until,
                               .named = lessor->position};
        g_array_append_val(lessor->holders, fresh);
    } else if (holder->state != state) {
        holder->state = state;
        holder->changing = false;
        holder->fence_at = holder->asking ? now + lessor->lease : holder->until;
    }
}

void lessor_discharge(struct lessor *lessor, uint32_t member, int64_t now)
{
    struct holder *holder = lessor_holder(lessor, member);
    holder->until = now;
    holder->fence_at = now + lessor->lease / 2;
}

void lessor_connect(struct lessor *lessor, uint32_t member, uint64_t applied)
{
    struct holder *holder = lessor_holder(lessor, member);
    holder->applied = holder->paid = applied;
    holder->owed = lessor->position;
    holder->stamp = 0;
    holder->asking = false;
}

void lessor_hear(struct lessor *lessor, uint32_t member, const struct plea *plea, int64_t now)
{
    struct holder *holder = lessor_holder(lessor, member);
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

bool lessor_grant(struct lessor *lessor, uint32_t member, int64_t now, struct grant *grant)
{
    struct holder *holder = lessor_holder(lessor, member);
    if (holder->state != MEMBER_UP || !deserves_lease(holder, now))
        return false;
    if (holder->until <= now)
        holder->named = holder->exempt = lessor->position;
    holder->until = holder->fence_at = MAX(holder->until, now + lessor->lease);
    holder->owed = lessor->position;
    holder->paid = holder->applied;
    holder->asking = false;
    *grant = (struct grant){holder->stamp, lessor->lease, holder->named};
    return true;
}

/* A head that stood still heard nobody, through no fault of theirs. */
static void make_up_for_stall(struct lessor *lessor, int64_t now)
{
    int64_t gap = now - lessor->last_tick;
    lessor->last_tick = now;
    if (gap <= lessor->lease / 2)
        return;
    for (uint32_t member = 1; member <= lessor->holders->len; member++) {
        struct holder *holder = lessor_holder(lessor, member);
        holder->fence_at = MAX(holder->fence_at, MIN(holder->fence_at + gap, now + lessor->lease));
    }
}

bool lessor_tick(struct lessor *lessor, int64_t now, uint32_t *member, enum member_state *state)
{
    make_up_for_stall(lessor, now);
    for (*member = 1; *member <= lessor->holders->len; ++*member) {
        struct holder *holder = lessor_holder(lessor, *member);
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

int64_t lessor_next_tick(const struct lessor *lessor, int64_t now)
{
    int64_t next = lessor->last_tick + lessor->lease / 4;
    for (uint32_t member = 1; member <= lessor->holders->len; member++) {
        const struct holder *holder = lessor_holder(lessor, member);
        if (holder->until > now)
            next = MIN(next, holder->until);
        if (holder->state == MEMBER_UP && !holder->changing)
            next = MIN(next, holder->fence_at);
        if (holder->state == MEMBER_DOWN && deserves_lease(holder, now))
            next = now;
    }
    return next;
}

/* A node stays up for a while after its lease has ended, until its fence is in the journal. */
static uint64_t applied_by_all_up(const struct lessor *lessor, uint32_t author)
{
    uint64_t applied = lessor->position;
    for (uint32_t member = 1; member <= lessor->holders->len; member++) {
        const struct holder *holder = lessor_holder(lessor, member);
        if (member != author && holder->state == MEMBER_UP)
            applied = MIN(applied, holder->applied);
    }
    return applied;
}

uint64_t lessor_published(const struct lessor *lessor, uint32_t author, int64_t now)
{
    uint64_t published = lessor->strict ? applied_by_all_up(lessor, author) : lessor->position;
    for (uint32_t member = 1; member <= lessor->holders->len; member++) {
        const struct holder *holder = lessor_holder(lessor, member);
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

void tenancy_limit(struct tenancy *tenancy, int64_t lease, int64_t now)
{
    tenancy->until = MIN(tenancy->until, now + lease);
}

void tenancy_give_up(struct tenancy *tenancy, int64_t now)
{
    *tenancy = (struct tenancy){.until = MIN(tenancy->until, now), .given_up_at = now};
}
