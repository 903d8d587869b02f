/* Checks of the pages of an LMDB file, which LMDB itself takes on trust.
 *
 * Rows show no damage to a free list or to a page's free space. The next write would then put one
 * thing on top of another. These functions read the file with pread(), by version 1 of LMDB's
 * layout, and pass a file of another version unread. */
#pragma once

#include "metadata/db/database.h"

/* Whether LMDB can be let open the file: it is missing or empty, or its two meta pages agree. */
bool pages_have_sound_start(const char *path, size_t map_size);

/* Whether, in addition, each page is well formed, in order, and either in one tree or free. Nobody
 * may be writing to the file. */
bool pages_are_sound(const char *path, size_t map_size);

/* The same for a mirror in use: it fails the view, which must be a reader's. Returns false, having
 * checked nothing, if the view is two commits old. */
bool pages_check(struct view *view);

/* LMDB changes a page by moving bytes as far as the page's own lengths say, which no trap can undo.
 * So a writer checks the pages that every commit changes, and each leaf before it changes that. */
void pages_check_before_writing(struct view *view);

/* Given a key as LMDB returned it, checks its leaf and the branches above. A leaf that the
 * transaction has already copied passes. */
bool pages_leaf_is_sound(const struct view *view, enum tree tree, struct slice key);

/* Learns where the file is mapped, which LMDB does not tell, from a small value that a reader has
 * found. */
void pages_find_map(struct environment *environment, const void *value);
