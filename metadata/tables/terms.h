/* The table of terms: those of this history, and those of the lost ones that were merged into it.
 * It is never trimmed, so it outlives the journal's tail. */
#pragma once

#include "metadata/db/database.h"
#include "metadata/history.h"

/* No lineage that is sent or journaled has more. */
#define LINEAGE_LIMIT 4096
#define LINEAGE_BYTES (LINEAGE_LIMIT * 48 + 32)

bool term_get(struct view *view, uint64_t id, struct term *term);
void term_put(struct view *view, const struct term *term);

/* Reads a row of the table. False if it is none. */
bool term_decode(struct slice key, struct slice value, struct term *term);

/* Valid for as long as the view. */
struct term_source terms_of_view(struct view *view);

/* Where the view's history ends. */
struct stamp stamp_of_end(struct view *view);

/* The stamp of a position in the view's history. One from before the first id gets the stamp of
 * that id's beginning. Below format level 2 the term is 0. */
struct stamp stamp_of_position(struct view *view, uint64_t position);

/* Whether the view's history passes through the stamp. */
bool stamp_is_ours(struct view *view, struct stamp stamp);

/* A history, apart from any mirror. */
struct lineage {
    struct stamp end;
    GArray *terms; /* of struct term */
};

/* `auto_lineage struct lineage lineage = lineage_new();` */
#define auto_lineage __attribute__((cleanup(lineage_clear)))
struct lineage lineage_new(void);
void lineage_clear(struct lineage *lineage);

/* The view's own, with its latest LINEAGE_LIMIT terms. */
struct lineage lineage_read(struct view *view);

/* Makes all from `first` on one term with that id. False if the lineage does not reach so far. */
bool lineage_branch(struct lineage *lineage, uint64_t first, uint64_t id);

void lineage_encode(GByteArray *out, const struct lineage *lineage);
bool lineage_decode(struct slice bytes, struct lineage *lineage);

/* How the view's history stands to another. */
struct fork lineage_compare(struct view *view, const struct lineage *theirs);

/* Whether that other passes through `stamp`. */
bool lineage_contains(struct view *view, const struct lineage *theirs, struct stamp stamp);
