/* What a node keeps of its mirror before a snapshot or a backup replaces it. All of it is files in
 * the journal's directory, which replicator/repair/recover/ takes up:
 *
 *   set-aside-N   a backup of a mirror that had what the new state lacks. For people; kept a week
 *   merge-N       the records that bring those changes back. N rises
 *   freed         the files that the mirror knew, and that the new state has since deleted
 *   rewound       a mark: the store may hold what no mirror can tell of */
#pragma once

#include "common/deadline.h"
#include "metadata/journal/batch.h"
#include "metadata/journal/two_lives.h"
#include "metadata/tables/terms.h"

#define SET_ASIDE_KEPT (INT64_C(7) * 86400 * SECOND)

struct replacement {
    const char *directory; /* the journal's */
    struct own_life life;
    int snapshot;
    bool is_restore; /* a term of a restore will follow the snapshot, and the mirror is saved */
    struct tip first_own; /* the first record that its journal is known to lack, or position 0 */
};

enum set_aside_kind {
    SET_ASIDE_NOTHING, /* the mirror is only behind, or empty */
    SET_ASIDE_PLAN,
    SET_ASIDE_REWIND, /* it may have diverged, from before terms had ids */
};

/* Compares the mirror with the snapshot, and writes what is called for, durably. Returns -EPERM if
 * the snapshot knows another node by this one's id. */
int set_aside(struct view *mirror, const struct replacement *replacement, enum set_aside_kind *kind,
              struct error *error);

/* Deletes the saved mirrors that are older than SET_ASIDE_KEPT. */
void set_aside_expire(const char *directory);

/* The path of the oldest plan (merge_plan.h), for io_read_checked(); or NULL. */
char *merge_plan_next(const char *directory);

/* As uint64_t. A list that is damaged is empty. */
GArray *freed_list_read(const char *directory);
void freed_list_clear(const char *directory);

enum rewind {
    REWIND_NONE,
    REWIND_MIRROR_LOST, /* the node may only be behind: go by its replicas' stamps */
    REWIND_CERTAIN,     /* the state has gone back, and where it left ours is not known */
};

/* Never lowers the mark. */
int rewind_mark(const char *directory, enum rewind rewind, struct error *error);
enum rewind rewind_marked(const char *directory);
int rewind_unmark(const char *directory, struct error *error);
