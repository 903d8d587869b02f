/* The journal on disk: the latest records by position, and what the node remembers for itself.
 * They lie beside the state, in the same transactions. Failures go to view->status. */
#pragma once

#include "metadata/apply.h"
#include "metadata/journal/batch.h"

/* Whom a node takes for the head. Of two, the higher term wins, then the higher member. */
struct known_head {
    uint64_t term;
    uint32_t head;
    char address[sizeof((struct member *)0)->address]; /* empty if the mirror's will do */
};

int known_head_compare(const struct known_head *a, const struct known_head *b);

struct hard_state {
    struct known_head known_head;
    uint64_t next_sequence; /* no run of the replicator has started its stream at or above this */
    /* The mount's records up to this sequence were applied in a journal that has been given up. */
    uint64_t rewound;
    /* Those up to this one are merged back by a plan instead: see set_aside.h. */
    uint64_t merged;
};

void hard_state_get(struct view *view, struct hard_state *hard_state);
void hard_state_put(struct view *view, const struct hard_state *hard_state);

struct tip entries_tip(struct view *view);

/* The oldest position that the journal still has, or 0. */
uint64_t entries_oldest(struct view *view);

/* The tip that the journal had at a position; position 0 if it no longer has that. */
struct tip entries_tip_at(struct view *view, uint64_t position);

/* Applies and journals a batch. Returns -EPROTO if this release cannot. */
int entries_apply(struct view *view, struct slice batch, struct effects *effects, struct tip *tip,
                  struct error *error);

/* Likewise, with a function that stands in for record_apply(). It may fail the view. */
typedef void entries_applier(struct view *view, const struct record *record, uint64_t position,
                             struct effects *effects, void *context);
int entries_apply_with(struct view *view, struct slice batch, entries_applier *apply, void *context,
                       struct effects *effects, struct tip *tip, struct error *error);

#define SUM_UNKNOWN 0

/* The sum that the state had at a position, with the tip there. */
uint64_t entries_sum(struct view *view, uint64_t position, struct tip *tip);

/* Whether this journal passes through `tip`, and still has what follows. */
bool entries_contain(struct view *view, struct tip tip);

/* Appends to `batch` the records after `*tip`, up to position `last`, and moves `*tip` on. */
void entries_read(struct view *view, struct tip *tip, uint64_t last, GByteArray *batch);

/* Visits every record that the journal still has, in order, until the visitor returns false. */
typedef bool entries_visitor(uint64_t position, struct slice record, void *context);
void entries_visit(struct view *view, entries_visitor *visit, void *context);

/* Drops every entry: the journal goes on from `tip`. */
void entries_restart(struct view *view, struct tip tip);

/* Gives a journal with no entries those of another, whose state it already has. */
int entries_copy(struct view *from, struct view *to, struct error *error);
