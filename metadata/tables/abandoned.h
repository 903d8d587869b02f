/* Versions that a revert has given up, and that may yet turn up. Each is the note (NOTE_ABANDONED,
 * inode, version number). The nodes that it names drop nothing of the inode until the version is
 * safe as a conflict file, or is known to be lost. It outlives the inode. */
#pragma once

#include "metadata/record.h"

struct abandoned {
    uint64_t inode;
    struct version version;
    uint64_t successor; /* the number of the version that the revert made */

    /* The file at the revert, in case it is deleted before the version turns up. */
    uint64_t parent;
    char name[NAME_MAX + 1];
    uint32_t mode, uid, gid;
    struct timespec mtime;

    uint64_t kept_in; /* the conflict file, or 0 */
    bool changed;     /* that file began as a late change to the version, not as the version */

    unsigned count;
    uint32_t nodes[MEMBER_LIMIT]; /* those that may have blocks of it */
};

bool abandoned_get(struct view *view, uint64_t inode, uint64_t number, struct abandoned *abandoned);

/* Deletes one that names no node. */
void abandoned_put(struct view *view, const struct abandoned *abandoned);

/* The record that deletes it. It points into `buffer`. */
struct record abandoned_deletion(const struct abandoned *abandoned, struct key *buffer);

/* An array of struct abandoned, in order of inode and number: of one inode, or with 0 of all. */
GArray *abandoned_list(struct view *view, uint64_t inode);

bool abandoned_names(const struct abandoned *abandoned, uint32_t node);

/* Whether any abandoned version of the inode names the node. */
bool abandoned_is_on(struct view *view, uint64_t inode, uint32_t node);
