/* Leases and publication, as decisions alone: no I/O, no clock, no lock. The head is the lessor,
 * and every node has a tenancy. Their messages may be lost, late or repeated.
 *
 * A node counts its lease from when it asked, and the head from when it answered, so the head's
 * count always ends last. No clock is ever compared with another node's. */
#pragma once

#include "metadata/cluster.h"

/* Sent: never renumber. */
enum wish {
    WISH_RENEW = 0,
    WISH_REST = 1,  /* it has given up its lease, but hopes to be back before it is fenced */
    WISH_YIELD = 2, /* it has given up its lease, and its rights with it */
};

struct plea {
    uint64_t applied;
    int64_t stamp; /* by the node's clock, rising; 0 in a mere acknowledgement */
    enum wish wish;
};

struct grant {
    int64_t stamp; /* of the plea that it answers */
    int64_t duration;
    uint64_t position; /* the lease is valid once the mirror is here */
};

/* What the head knows of one member. */
struct holder {
    uint32_t member;
    enum member_state state;
    bool changing; /* a record of its state is on the way into the journal */
    int64_t until, fence_at;
    int64_t stamp;
    bool asking;
    uint64_t applied;
    uint64_t named;      /* the position in its grants */
    uint64_t exempt;     /* it cannot use a lease without the records up to here */
    uint64_t owed, paid; /* the head's position and its own, at the last grant */
};

struct lessor {
    int64_t lease;     /* the duration */
    uint64_t position; /* of the head's last committed record */
    bool strict;       /* the setting sync_strict */
    int64_t last_tick;
    GArray *holders; /* struct holder, by member id less 1 */
};

void lessor_init(struct lessor *lessor, int64_t lease, uint64_t position, int64_t now);
void lessor_clear(struct lessor *lessor);

/* NULL if unknown. Valid until the next lessor_learn(). */
struct holder *lessor_holder(const struct lessor *lessor, uint32_t member);

/* Tells it a member's state in the journal. Members must first appear in order of id. One that is
 * up when it does may hold an earlier head's lease, and is waited for. */
void lessor_learn(struct lessor *lessor, uint32_t member, enum member_state state, int64_t now);

/* The member is known to hold no lease from an earlier head. */
void lessor_discharge(struct lessor *lessor, uint32_t member, int64_t now);

/* The member has connected anew, maybe with a new clock. Pass on none of its earlier pleas. */
void lessor_connect(struct lessor *lessor, uint32_t member, uint64_t applied);
void lessor_hear(struct lessor *lessor, uint32_t member, const struct plea *plea, int64_t now);

/* Answers the member's last plea, if it can by now. Ask after each plea and each commit. */
bool lessor_grant(struct lessor *lessor, uint32_t member, int64_t now, struct grant *grant);

/* Gives the next RECORD_STATE that is due. The caller must journal it, unless it stops being head.
 * Call it until it returns false, at lessor_next_tick() at the latest. */
bool lessor_tick(struct lessor *lessor, int64_t now, uint32_t *member, enum member_state *state);
int64_t lessor_next_tick(const struct lessor *lessor, int64_t now);

/* How far every node with a lease has applied, but for `author`, which knows that of itself.
 * If strict, so has every other node that is up, since fsync() counts it as a disk. */
uint64_t lessor_published(const struct lessor *lessor, uint32_t author, int64_t now);

struct tenancy {
    int64_t until;
    int64_t given_up_at;
    struct grant pending; /* not valid yet */
};

void tenancy_accept(struct tenancy *tenancy, const struct grant *grant);
void tenancy_advance(struct tenancy *tenancy, uint64_t applied);

/* The setting may have been lowered, and the next head waits only that long for earlier leases. */
void tenancy_limit(struct tenancy *tenancy, int64_t lease, int64_t now);

/* Call it before sending any wish but WISH_RENEW. */
void tenancy_give_up(struct tenancy *tenancy, int64_t now);
