#include "metadata/replication/lease.h"

/* A node gives up this share of each lease, in case its clock runs slower than the head's. */
#define DRIFT_DIVISOR 100

/* In leases. Each relapse costs the others a wait, so probation grows fast. */
#define FIRST_PROBATION 2
#define PROBATION_GROWTH 8
#define LONGEST_PROBATION 64
#define FORGIVEN_AFTER 120

/* A node drags while it takes this much longer over a change than it can, though two others are
 * prompt. It may do so for a tenth of the time, and beyond that for two fifths of a lease. */
#define DRAG_SLACK (500 * MILLISECOND)
#define DRAG_SHARE 10
#define LEAST_DRAG_LIMIT (2 * SECOND)
#define LONGEST_WAY SECOND

void lease_table_init(struct lease_table *leases, int64_t lease, uint64_t position, int64_t now)
{
    *leases =
        (struct lease_table){.lease = lease,
                             .position = position,
                             .last_tick = now,
                             .holders = g_array_new(false, false, sizeof(struct lease_holder))};
}

void lease_table_clear(struct lease_table *leases)
{
    g_clear_pointer(&leases->holders, g_array_unref);
}

struct lease_holder *lease_table_holder(const struct lease_table *leases, uint32_t member)
{
    if (member == NO_NODE || member > leases->holders->len)
        return NULL;
    return &g_array_index(leases->holders, struct lease_holder, member - 1);
}

void lease_table_learn(struct lease_table *leases, uint32_t member, enum member_state state,
                       int64_t now)
{
    struct lease_holder *holder = lease_table_holder(leases, member);
    if (!holder) {
        g_assert(member == leases->holders->len + 1);
        int64_t until = state == MEMBER_UP ? now + leases->lease : now;
        struct lease_holder fresh = {.member = member,
                                     .state = state,
                                     .until = until,
                                     .fence_at = until,
                                     .named = leases->position};
        g_array_append_val(leases->holders, fresh);
    } else if (holder->state != state) {
        holder->state = state;
        holder->changing = false;
        holder->fence_at = holder->asking ? now + leases->lease : holder->until;
    }
}

void lease_table_discharge(struct lease_table *leases, uint32_t member, int64_t now)
{
    struct lease_holder *holder = lease_table_holder(leases, member);
    holder->until = now;
    holder->fence_at = now + leases->lease / 2;
}

static void owe(const struct lease_table *leases, struct lease_holder *holder, int64_t now)
{
    holder->owed = leases->position;
    holder->owed_since = holder->applied < holder->owed ? now : 0;
}

void lease_table_connect(struct lease_table *leases, uint32_t member, uint64_t applied, int64_t now)
{
    struct lease_holder *holder = lease_table_holder(leases, member);
    holder->applied = applied;
    owe(leases, holder, now);
    if (now < holder->trusted_at)
        holder->trusted_at = now + holder->probation;
    holder->pace = (struct pace){.drags = holder->pace.drags};
    holder->stamp = 0;
    holder->asking = false;
}

/* A node that took longer than a lease over its debt may be as far behind again, and owes anew. */
static void note_progress(const struct lease_table *leases, struct lease_holder *holder,
                          int64_t now)
{
    bool late = holder->owed_since && now - holder->owed_since > leases->lease;
    if (late && holder->lagging)
        holder->trusted_at = now + holder->probation;
    if (holder->applied < holder->owed)
        return;
    holder->owed_since = 0;
    if (late || now < holder->trusted_at)
        owe(leases, holder, now);
}

void lease_table_note_change(struct lease_table *leases, uint32_t author, uint64_t position,
                             int64_t now)
{
    for (uint32_t member = 1; member <= leases->holders->len; member++) {
        struct lease_holder *holder = lease_table_holder(leases, member);
        struct pace *pace = &holder->pace;
        if (!pace->position && holder->until > now) {
            pace->position = position;
            pace->began = now;
            pace->foreign = false;
        }
        pace->foreign |= member != author;
    }
}

static unsigned count_prompt(const struct lease_table *leases, uint64_t position, int64_t now)
{
    unsigned count = 0;
    for (uint32_t member = 1; member <= leases->holders->len; member++) {
        const struct lease_holder *holder = lease_table_holder(leases, member);
        count += holder->until > now && holder->applied >= position &&
                 holder->pace.latest < holder->pace.quickest + DRAG_SLACK / 2;
    }
    return count;
}

/* One long pause is not enough: that is for the lease to judge. */
static void time_change(const struct lease_table *leases, struct lease_holder *holder, int64_t now)
{
    struct pace *pace = &holder->pace;
    if (!pace->position || holder->applied < pace->position)
        return;
    pace->latest = now - pace->began;
    pace->quickest = MIN(pace->quickest ?: LONGEST_WAY, MAX(pace->latest, 1));
    if (pace->foreign && holder->until > now && pace->latest > pace->quickest + DRAG_SLACK &&
        count_prompt(leases, pace->position, now) >= 2) {
        int64_t limit = MAX(leases->lease * 2 / 5, LEAST_DRAG_LIMIT);
        pace->drag = MAX(pace->drag - (now - pace->drag_at) / DRAG_SHARE, 0) +
                     MIN(pace->latest, limit * 3 / 4);
        pace->drag_at = now;
        pace->drags |= pace->drag > limit;
    }
    pace->position = 0;
}

void lease_table_hear(struct lease_table *leases, uint32_t member,
                      const struct lease_request *request, int64_t now)
{
    struct lease_holder *holder = lease_table_holder(leases, member);
    holder->applied = MAX(holder->applied, request->applied);
    note_progress(leases, holder, now);
    time_change(leases, holder, now);
    if (request->stamp <= holder->stamp)
        return;
    holder->asked_at = now;
    holder->stamp = request->stamp;
    holder->asking = request->intent == LEASE_RENEW;
    if (request->intent != LEASE_RENEW)
        holder->until = MIN(holder->until, now);
    if (request->intent == LEASE_YIELD)
        holder->fence_at = holder->until;
}

static bool deserves_lease(const struct lease_holder *holder, int64_t now)
{
    return holder->asking && !holder->changing && holder->applied >= holder->owed &&
           now >= holder->trusted_at && !holder->pace.drags;
}

bool lease_table_grant(struct lease_table *leases, uint32_t member, int64_t now,
                       struct grant *grant)
{
    struct lease_holder *holder = lease_table_holder(leases, member);
    if (holder->state != MEMBER_UP || !deserves_lease(holder, now))
        return false;
    if (holder->until <= now)
        holder->named = holder->exempt = leases->position;
    holder->until = holder->fence_at = MAX(holder->until, now + leases->lease);
    owe(leases, holder, now);
    holder->lagging = false;
    holder->asking = false;
    *grant = (struct grant){holder->stamp, leases->lease, holder->named};
    return true;
}

/* A head that stood still heard nobody, through no fault of theirs. */
static void make_up_for_stall(struct lease_table *leases, int64_t now)
{
    int64_t gap = now - leases->last_tick;
    leases->last_tick = now;
    if (gap <= leases->lease / 2)
        return;
    for (uint32_t member = 1; member <= leases->holders->len; member++) {
        struct lease_holder *holder = lease_table_holder(leases, member);
        holder->fence_at = MAX(holder->fence_at, MIN(holder->fence_at + gap, now + leases->lease));
    }
}

/* As it is fenced: if it kept asking, it was there all the while, and too slow. */
static void judge(const struct lease_table *leases, struct lease_holder *holder, int64_t now)
{
    holder->lagging = holder->pace.drags || (holder->asking && holder->applied < holder->owed &&
                                             now - holder->asked_at < leases->lease / 2);
    holder->pace = (struct pace){.quickest = holder->pace.quickest};
    if (!holder->lagging)
        return;
    bool relapse = holder->probation && now - holder->trusted_at < FORGIVEN_AFTER * leases->lease;
    holder->probation =
        relapse ? MIN(holder->probation * PROBATION_GROWTH, LONGEST_PROBATION * leases->lease)
                : FIRST_PROBATION * leases->lease;
    holder->trusted_at = now + holder->probation;
}

bool lease_table_tick(struct lease_table *leases, int64_t now, uint32_t *member,
                      enum member_state *state)
{
    make_up_for_stall(leases, now);
    for (*member = 1; *member <= leases->holders->len; ++*member) {
        struct lease_holder *holder = lease_table_holder(leases, *member);
        if (holder->state == MEMBER_UP && !holder->changing && holder->fence_at <= now)
            *state = MEMBER_DOWN;
        else if (holder->state == MEMBER_DOWN && deserves_lease(holder, now))
            *state = MEMBER_UP;
        else
            continue;
        if (*state == MEMBER_DOWN)
            judge(leases, holder, now);
        holder->changing = true;
        return true;
    }
    return false;
}

int64_t lease_table_next_tick(const struct lease_table *leases, int64_t now)
{
    int64_t next = leases->last_tick + leases->lease / 4;
    for (uint32_t member = 1; member <= leases->holders->len; member++) {
        const struct lease_holder *holder = lease_table_holder(leases, member);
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
static uint64_t applied_by_all_up(const struct lease_table *leases, uint32_t author)
{
    uint64_t applied = leases->position;
    for (uint32_t member = 1; member <= leases->holders->len; member++) {
        const struct lease_holder *holder = lease_table_holder(leases, member);
        if (member != author && holder->state == MEMBER_UP)
            applied = MIN(applied, holder->applied);
    }
    return applied;
}

uint64_t lease_table_published(const struct lease_table *leases, uint32_t author, int64_t now)
{
    uint64_t published = leases->strict ? applied_by_all_up(leases, author) : leases->position;
    for (uint32_t member = 1; member <= leases->holders->len; member++) {
        const struct lease_holder *holder = lease_table_holder(leases, member);
        if (member != author && holder->until > now)
            published = MIN(published, MAX(holder->applied, holder->exempt));
    }
    return published;
}

void held_lease_accept(struct held_lease *held_lease, const struct grant *grant)
{
    if (grant->stamp > held_lease->given_up_at && grant->stamp > held_lease->pending.stamp)
        held_lease->pending = *grant;
}

void held_lease_advance(struct held_lease *held_lease, uint64_t applied)
{
    const struct grant *grant = &held_lease->pending;
    if (grant->duration == 0 || applied < grant->position)
        return;
    held_lease->until =
        MAX(held_lease->until, grant->stamp + grant->duration - grant->duration / DRIFT_DIVISOR);
    held_lease->pending = (struct grant){0};
}

void held_lease_limit(struct held_lease *held_lease, int64_t lease, int64_t now)
{
    held_lease->until = MIN(held_lease->until, now + lease);
}

void held_lease_give_up(struct held_lease *held_lease, int64_t now)
{
    *held_lease = (struct held_lease){.until = MIN(held_lease->until, now), .given_up_at = now};
}
