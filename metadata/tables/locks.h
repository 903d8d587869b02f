/* The flock() and fcntl() locks on a file, kept by node. */
#pragma once

#include "metadata/db/database.h"

/* Stored: never renumber. */
enum lock_kind {
    LOCK_NONE = 0,
    LOCK_SHARED = 1,
    LOCK_EXCLUSIVE = 2,
};

struct lock {
    uint64_t owner; /* the kernel's cookie for a process or an open file */
    uint32_t pid;
    bool whole_file; /* flock() rather than fcntl(); the two families never meet */
    enum lock_kind kind;
    uint64_t first, last;
};

/* Finds a lock of another owner that `wanted` cannot coexist with, and the node that has it. */
bool locks_find_conflict(struct view *view, uint64_t inode, uint32_t node,
                         const struct lock *wanted, struct lock *found, uint32_t *found_node);

bool locks_held_on(struct view *view, uint64_t inode, uint32_t node);

/* Whether the owner has any lock of that family on the file. */
bool locks_held_by(struct view *view, uint64_t inode, uint32_t node, uint64_t owner,
                   bool whole_file);

/* Gives the owner that kind of lock on the range, splitting and merging its others.
 * Returns -ENOLCK if the node would have too many on the file. */
int locks_set(struct view *view, uint64_t inode, uint32_t node, const struct lock *lock);
