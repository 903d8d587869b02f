/* The replica catalog: which nodes hold which version of a file. Also orphans, whose copies are
 * yet to be freed, and the list of conflicts. */
#pragma once

#include <limits.h>

#include "common/version.h"
#include "metadata/tables/cluster.h"

/* Stored: never renumber. */
enum role {
    ROLE_NONE = 0,
    ROLE_ORDINARY = 1, /* evictable */
    ROLE_PLANNED = 2,  /* ordinary, and a round has asked for it: the node fetches it */
    ROLE_PRIMARY = 3,  /* the node keeps it current, and never evicts it */
};

struct copy {
    uint32_t node;
    enum role role;
    /* The newest version that the node has reported whole and on its disk; number 0 if none. */
    struct version held;
    /* The newest version that the node committed. Until others hold it or a later one, some of
     * its blocks may be nowhere else. */
    uint64_t written;
};

/* The newest version that was ever reported whole. It outlives the copies, and so tells a version
 * that was never finished from one that was destroyed. copies_put() keeps it up to date. */
struct peak {
    uint64_t number;
    uint32_t holders; /* the most that held it at once */
    bool removed;     /* one of them has been removed from the cluster */
};

struct copies {
    struct peak peak;
    unsigned count;
    struct copy list[MEMBER_LIMIT];
};

void copies_get(struct view *view, uint64_t inode, struct copies *copies);
void copies_put(struct view *view, uint64_t inode, const struct copies *copies);
struct copy *copies_find(struct copies *copies, uint32_t node);

/* Whether the node holds, or has written, a version above `number`. */
bool copy_is_past(const struct copy *copy, uint64_t number);

/* How many nodes hold the version `number`, or a later one, whole. */
unsigned copies_holding(const struct copies *copies, uint64_t number);

struct orphan {
    uint64_t position;  /* of the record that took its last name */
    uint64_t successor; /* the file that a rename put in its place, or 0 */
};

/* The keys of TABLE_ORPHANS list them. */
bool orphan_get(struct view *view, uint64_t inode, struct orphan *orphan);
void orphan_put(struct view *view, uint64_t inode, const struct orphan *orphan);

/* Keeps what a RECORD_CLOSED says. */
void orphans_report(struct view *view, uint32_t node, uint64_t position, struct slice except);

/* Whether every mount on a node that is up has said that it does not have the orphan open. */
bool orphan_is_closed(struct view *view, uint64_t inode);

/* Stored: never renumber. */
enum conflict_kind {
    CONFLICT_NAME = 1,     /* `inode` could not have the name, and is kept under another */
    CONFLICT_CONTENT = 2,  /* a late version of `original` is kept as the new file `inode` */
    CONFLICT_DROPPED = 3,  /* a late removal or rename of `inode` was not carried out */
    CONFLICT_REVERTED = 4, /* the newest version of `inode` was lost; it went back to an older */
    CONFLICT_RESCUED = 5,  /* `inode` had lost its name, and is kept in lost+found */
};

struct conflict {
    uint64_t position; /* of the record that met it */
    enum conflict_kind kind;
    uint32_t node; /* whose change it was */
    int64_t time;  /* seconds */
    uint64_t inode, original;
    char name[NAME_MAX + 1]; /* the name that the change meant */
    bool patched;            /* blocks of a late version were gone, and others stand in for them */
    bool abandoned;          /* the late version is one that a revert gave up */
};

void conflict_put(struct view *view, const struct conflict *conflict);

/* An array of struct conflict, oldest first: all, or those after a position of the journal. */
GArray *conflict_list(struct view *view);
GArray *conflict_list_after(struct view *view, uint64_t position);

/* A version that this cluster could not accept lives on as a new file, whose blocks are still in
 * the replicas of the old one. */
struct conflict_copy {
    uint64_t inode, original;
    uint32_t node;
    struct version version;
};

/* False unless the file is a conflict copy, and no node has yet held its current version whole. */
bool conflict_copy_get(struct view *view, uint64_t inode, struct conflict_copy *conflict_copy);
