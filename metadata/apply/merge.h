/* What merge.c, which decides what comes back from a lost history, shares with merge_place.c, which
 * decides where. */
#pragma once

#include "metadata/apply/internal.h"

/* What has been merged of one inode: a row of TABLE_MERGED. Several nodes replay one lost history,
 * each as far as it had followed it, and a user may change the result in between. */
struct merged {
    struct stamp end;      /* of the longest such replay */
    uint64_t inode;        /* that stands for it here; 0 if nothing has been merged */
    struct changes theirs; /* the latest that were merged, by the lost history's positions */
    struct changes ours;   /* the positions of the records that merged them */
    uint64_t number;       /* of that version */
    bool whole;            /* some node that replayed it had all of that version */
};

/* One RECORD_MERGE, on its way. */
struct merging {
    struct apply_context *context;
    const struct merge *merge;
    uint64_t fork; /* the last position that both histories have */
    bool restored; /* this history left the other by a restore */
    struct merged row;
};

/* Zeroed unless it comes from the same lost history. */
struct merged merged_get(const struct merging *merging, uint64_t inode);

/* Whether this history has left something alone since the fork, but for merging. `at` is its
 * position, and `merged_at` that of its last merge. */
static inline bool is_untouched(const struct merging *merging, uint64_t at, uint64_t merged_at)
{
    return at <= merging->fork || at == merged_at;
}

/* Whether no other node may be about to commit to the file. */
bool merge_may_write(const struct merging *merging, const struct inode *file);

/* If one may, and the record does not insist, recalls the file's token and returns -EAGAIN. A token
 * alone must make no conflict: this history's version may have been overwritten by the other's. */
int merge_await_writers(const struct merging *merging, const struct inode *file);

enum spot_kind {
    SPOT_FREE,
    SPOT_REPLACES,  /* `occupant` has the name, and gives it up */
    SPOT_DIRECTORY, /* both histories made a directory of that name, which is `occupant` */
    SPOT_SAME,      /* the inode has the name already */
    SPOT_CONFLICT,  /* its own name is not to be had, and this is another */
};

/* Where a name goes. */
struct spot {
    enum spot_kind kind;
    struct conflict_path path;
    struct inode occupant;
    bool astray; /* below lost+found */
};

/* `existing` is the inode that is to get the name, or NULL for one that is about to be made. */
int spot_find(const struct merging *merging, const struct inode *existing, struct spot *spot);

/* Frees the name for the inode `successor`, and lists the conflict if there is one. */
void spot_take(const struct merging *merging, struct spot *spot, uint64_t successor);
