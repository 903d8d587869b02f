/* Histories, and what happens when two meet. Decisions alone: no I/O, no clock, no lock.
 *
 * A promotion, a restore or an old disk image can make the journal go on twice from one point, and
 * then positions, term numbers and version numbers all mean two things. So each term has a random
 * id and names the term that it follows, as PostgreSQL's timelines do. The terms form a tree, and a
 * stamp (a term's id and a position) names one history: the path from the root to there.
 *
 *     position    1 .. 40   41 .. 95   96 .. 130
 *                 [ 9c2e ]--[ 51f0 ....... 51f0 ]     the old head, cut off, went on to 130
 *                                    \[ e7a4 ]        promoted at 96: the fork is at 95 */
#pragma once

#include <stdbool.h>

#include "common/stamp.h"

/* A promotion or a restore raises the term's number by at least this. Any other beginning adds 1.
 */
#define PROMOTION_LEAP 1024
/* A restore with no mirror left cannot know which terms followed its backup, and leaps this far. */
#define RESTORE_LEAP (UINT64_C(16) * PROMOTION_LEAP)

/* How a term began. Stored: never renumber. */
enum origin {
    ORIGIN_RESTART = 0, /* the head started again, or took its place back after standing still */
    ORIGIN_LEVEL = 1,   /* the format level rose, and so gave the running term an id */
    ORIGIN_ELECTION = 2,
    ORIGIN_PROMOTE = 3,
    ORIGIN_RESTORE = 4,
    ORIGIN_ROLLBACK =
        5, /* the head found that it had been rolled back, and took a member's journal */
    ORIGIN_COUNT,
};

struct term {
    uint64_t id;
    uint64_t parent; /* 0 for the first that has an id */
    uint64_t first;  /* the position of the record that opened it */
    uint64_t number;
    enum origin origin;
};

/* Where to look terms up. */
struct term_source {
    bool (*find)(void *context, uint64_t id, struct term *term);
    void *context;
};

/* How our history stands to theirs. */
enum kinship {
    KINSHIP_BEHIND, /* theirs has all that ours has, and maybe more */
    KINSHIP_AHEAD,  /* ours has all that theirs has, and more */
    KINSHIP_DIVERGED,
    KINSHIP_UNKNOWN, /* they share no known term */
};

struct fork {
    enum kinship kinship;
    uint64_t position; /* the last that both have; 0 if that is unknown */
    /* A bit for the origin of each term that only the one has. */
    unsigned our_origins, their_origins;
};

struct fork history_compare(struct term_source terms, struct stamp ours, struct stamp theirs);

/* Whether the history that ends at `end` passes through `stamp`. */
bool history_contains(struct term_source terms, struct stamp end, struct stamp stamp);

/* Whether theirs left ours by going back to a backup. */
bool fork_is_restore(const struct fork *fork);

/* A head and a member that it cannot bring up to date with records. */
struct meeting {
    struct fork fork;                /* the head's history is ours */
    struct stamp head, member;       /* where each ends */
    uint64_t head_term, member_term; /* the numbers of their last terms */
    bool head_is_followed;           /* by another member */
};

/* Whether the head was rolled back, and must take the member's journal. Otherwise the member takes
 * the head's. Whichever gives way merges its own changes back. */
bool history_head_yields(const struct meeting *meeting);
