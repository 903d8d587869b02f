/* Leases and publication, as decisions alone: no I/O, no clock, no lock. The head is the lease
 * table, and every node has a held lease. Their messages may be lost, late or repeated.
 *
 * A node counts its lease from when it asked, and the head from when it answered, so the head's
 * count always ends last. No clock is ever compared with another node's.
 *
 * A lease makes every writer wait for its holder. So it is renewed only for a node that has applied
 * what the head had at the last grant, and no change waits for more than two. Nor is it renewed for
 * a node that drags: one that keeps up only because the writers keep waiting for it. A node that
 * loses its lease either way is put on probation: it must keep up for a while with nobody waiting
 * for it. */
#pragma once

#include "metadata/tables/cluster.h"

/* Sent: never renumber. */
enum lease_intent {
    LEASE_RENEW = 0,
    LEASE_REST = 1,  /* it has given up its lease, but hopes to be back before it is fenced */
    LEASE_YIELD = 2, /* it has given up its lease, and its rights with it */
};

struct lease_request {
    uint64_t applied;
    int64_t stamp; /* by the node's clock, rising; 0 in a mere acknowledgement */
    enum lease_intent intent;
};

struct grant {
    int64_t stamp; /* of the lease request that it answers */
    int64_t duration;
    uint64_t position; /* the lease is valid once the mirror is here */
};

/* How long a member takes to apply the changes of programs. One change is timed at a time. */
struct pace {
    uint64_t position; /* of the change that is being timed, or 0 */
    int64_t began;
    bool foreign; /* another node's changes wait behind it */
    int64_t latest, quickest;
    int64_t drag, drag_at; /* for how long it alone has held others up lately, as of then */
    bool drags;
};

/* What the head knows of one member. */
struct lease_holder {
    uint32_t member;
    enum member_state state;
    bool changing; /* a record of its state is on the way into the journal */
    int64_t until, fence_at;
    int64_t stamp;
    bool asking;
    uint64_t applied;
    uint64_t named;               /* the position in its grants */
    uint64_t exempt;              /* it cannot use a lease without the records up to here */
    uint64_t owed;                /* it gets no lease without the records up to here */
    int64_t owed_since, asked_at; /* the former is 0 once it has them */
    bool lagging;                 /* it was last fenced for that, and not for silence */
    int64_t probation;            /* how long it must keep up, or 0 */
    int64_t trusted_at;           /* when it will have, if all goes well */
    struct pace pace;
};

struct lease_table {
    int64_t lease;     /* the duration */
    uint64_t position; /* of the head's last committed record */
    bool strict;       /* the setting sync_strict */
    int64_t last_tick;
    GArray *holders; /* struct lease_holder, by member id less 1 */
};

void lease_table_init(struct lease_table *leases, int64_t lease, uint64_t position, int64_t now);
void lease_table_clear(struct lease_table *leases);

/* NULL if unknown. Valid until the next lease_table_learn(). */
struct lease_holder *lease_table_holder(const struct lease_table *leases, uint32_t member);

/* Tells it a member's state in the journal. Members must first appear in order of id. One that is
 * up when it does may hold an earlier head's lease, and is waited for. */
void lease_table_learn(struct lease_table *leases, uint32_t member, enum member_state state,
                       int64_t now);

/* A program on the node `author` has made a change, which is to have this position. */
void lease_table_note_change(struct lease_table *leases, uint32_t author, uint64_t position,
                             int64_t now);

/* The member is known to hold no lease from an earlier head. */
void lease_table_discharge(struct lease_table *leases, uint32_t member, int64_t now);

/* The member has connected anew, maybe with a new clock. Pass on none of its earlier lease
 * requests. */
void lease_table_connect(struct lease_table *leases, uint32_t member, uint64_t applied,
                         int64_t now);
void lease_table_hear(struct lease_table *leases, uint32_t member,
                      const struct lease_request *request, int64_t now);

/* Answers the member's last lease request, if it can by now. Ask after each lease request and each
 * commit. */
bool lease_table_grant(struct lease_table *leases, uint32_t member, int64_t now,
                       struct grant *grant);

/* Gives the next RECORD_STATE that is due. The caller must journal it, unless it stops being head.
 * Call it until it returns false, at lease_table_next_tick() at the latest. */
bool lease_table_tick(struct lease_table *leases, int64_t now, uint32_t *member,
                      enum member_state *state);
int64_t lease_table_next_tick(const struct lease_table *leases, int64_t now);

/* How far every node with a lease has applied, but for `author`, which knows that of itself.
 * If strict, so has every other node that is up, since fsync() counts it as a disk. */
uint64_t lease_table_published(const struct lease_table *leases, uint32_t author, int64_t now);

struct held_lease {
    int64_t until;
    int64_t given_up_at;
    struct grant pending; /* not valid yet */
};

void held_lease_accept(struct held_lease *held_lease, const struct grant *grant);
void held_lease_advance(struct held_lease *held_lease, uint64_t applied);

/* The setting may have been lowered, and the next head waits only that long for earlier leases. */
void held_lease_limit(struct held_lease *held_lease, int64_t lease, int64_t now);

/* Call it before sending any intent but LEASE_RENEW. */
void held_lease_give_up(struct held_lease *held_lease, int64_t now);
