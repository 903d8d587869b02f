/* The cluster itself, as a view has it: its identity, members, settings and notes. */
#pragma once

#include "metadata/db/database.h"

/* The newest format level that this release can apply. */
#define FORMAT_LEVEL 2

#define MEMBER_LIMIT 256
#define NO_NODE 0

struct cluster {
    uint64_t level;
    struct checksum id; /* random */
    uint64_t position;  /* of the last record applied; the first is 1 */
    uint64_t term;
    uint32_t head;
    uint32_t last_member;
    uint64_t next_inode; /* its high bits are the term, so a rewind cannot repeat a number */
    uint64_t inodes;     /* how many there are */
    uint64_t bytes;      /* in one copy of every file */
    uint64_t term_id;    /* from format level 2 on: see history.h */
};

/* False, with `cluster` zeroed, before the first record. */
bool cluster_get(struct view *view, struct cluster *cluster);
void cluster_put(struct view *view, const struct cluster *cluster);

/* For rows that come from a snapshot, and not from a view. */
bool cluster_decode(struct slice value, struct cluster *cluster);

/* Each process of a node numbers its own records. Stored: never renumber. */
enum stream {
    STREAM_MOUNT = 0,
    STREAM_REPLICATOR = 1,
    STREAM_COUNT,
};

/* Stored: never renumber. */
enum member_state {
    MEMBER_UP = 0,
    MEMBER_DOWN = 1,    /* fenced: it has no lease */
    MEMBER_REMOVED = 2, /* for good */
};

/* Stored: never renumber. */
enum member_flag {
    MEMBER_DRAINING = 1,
    MEMBER_SUSPECT = 2,
    MEMBER_INELIGIBLE = 4, /* it may not become head */
    MEMBER_UNKNOWN = 8,    /* it keeps the place of a member that joined a lost history */
    MEMBER_LAGGING = 16,   /* it is down since it did not keep up with the journal */
};

struct member {
    uint32_t id; /* from 1, never reused */
    char name[64];
    char location[128]; /* region/site */
    char address[272];  /* host:port */
    uint64_t capacity;
    enum member_state state;
    uint32_t flags;
    /* By the clocks of the records' authors, in seconds: for stability and for people. */
    int64_t joined_at, state_since, seconds_down;
    uint64_t fences; /* how often its claims, tokens and locks were voided */
    bool mounted;
    uint64_t sequence[STREAM_COUNT]; /* of its last record applied */
    uint64_t first_inode;            /* of the last range that it was given */
    uint64_t obstacle;               /* the claim that holds its mount's records back, or 0 */
    uint64_t
        seen; /* the last position that it was known to have when it was fenced; 0 while it is up */
    uint64_t admitted; /* the position at which it joined, from format level 2 on */
};

/* Finds removed members too. */
bool member_get(struct view *view, uint32_t id, struct member *member);
void member_put(struct view *view, const struct member *member);
bool member_decode(struct slice value, struct member *member);

/* These two pass over removed members. The array holds struct member, in order of id. */
bool member_find(struct view *view, const char *name, struct member *member);
GArray *member_list(struct view *view);

unsigned member_count_up(struct view *view);

/* 0, or the negative errno with which that record failed. Ask once it has been applied, and soon:
 * only recent failures are kept. */
int member_record_status(struct view *view, uint32_t node, enum stream stream, uint64_t sequence);
void member_record_failure(struct view *view, uint32_t node, enum stream stream, uint64_t sequence,
                           int status);

/* Notes are replicated values that record_apply() stores and does not read. Stored: never
 * renumber. The key of a note in a space marked (inode) starts with the inode's number, as
 * note_key() writes it, and the note is deleted with the inode. */
enum note_space {
    NOTE_INVITATION = 1,
    NOTE_RULE = 2,      /* (inode) */
    NOTE_PLAN = 3,      /* (inode) */
    NOTE_ROUND = 4,     /* the last closed round */
    NOTE_HEALTH = 5,    /* what each node says of its store */
    NOTE_LINK = 6,      /* measured round trips and throughput */
    NOTE_ABANDONED = 7, /* record_apply() keeps these itself: see abandoned.h */
    NOTE_RELEASE = 8,   /* which release each node runs */
    NOTE_SYMPTOMS = 9,  /* what each node finds wrong */
};

#define NOTE_KEY_LIMIT 255
#define NOTE_VALUE_LIMIT (256 * 1024)

/* A note's key is a number (an inode, a node or 0) and up to 255 more bytes. To scan a space, use
 * key_of(TABLE_NOTES, space) as the prefix: the number is then key_number(key, 1). */
struct key note_key(enum note_space space, uint64_t number, struct slice rest);
bool note_get(struct view *view, enum note_space space, uint64_t number, struct slice rest,
              struct slice *value);
