/* What the mount remembers of the inodes that the kernel knows, until the kernel forgets them. */
#pragma once

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

struct vnodes;

struct vnodes *vnodes_new(void);
void vnodes_free(struct vnodes *vnodes);

/* `mark` is the content_mark() of the version whose size the kernel is told. */
void vnodes_looked_up(struct vnodes *vnodes, uint64_t inode, uint64_t mark);

/* Returns whether the kernel now knows the inode no more. */
bool vnodes_forget(struct vnodes *vnodes, uint64_t inode, uint64_t lookups);

size_t vnodes_count(struct vnodes *vnodes);

/* Their numbers, as uint64_t. */
GArray *vnodes_list(struct vnodes *vnodes);

/* The first member of an open file or directory. */
struct opened {
    uint64_t inode;
    GDestroyNotify free; /* of the whole */
    GList link;
};

void vnodes_open(struct vnodes *vnodes, struct opened *opened);

/* Frees it. */
void vnodes_close(struct vnodes *vnodes, struct opened *opened);

/* Once it has been unmounted, the kernel releases nothing. */
void vnodes_close_all(struct vnodes *vnodes);

/* This kernel has removed the inode's last name itself, and so will forget it exactly when the
 * last user is gone. That is the only word we get of a FIFO's readers or a working directory. */
void vnodes_unlinked_here(struct vnodes *vnodes, uint64_t inode);

/* Whether a program here may still use the inode if it has no name. */
bool vnodes_in_use(struct vnodes *vnodes, uint64_t inode);

/* The kernel's cached pages and size of a file are labelled with a content_mark(). */

/* Whether they are those of `mark`. */
bool vnodes_cache_matches(struct vnodes *vnodes, uint64_t inode, uint64_t mark);

/* The kernel has dropped them, at a time when the content was `mark`. */
void vnodes_cache_dropped(struct vnodes *vnodes, uint64_t inode, uint64_t mark);

/* The content went from one mark to another by writes that passed through the cache. */
void vnodes_cache_followed(struct vnodes *vnodes, uint64_t inode, uint64_t from, uint64_t to);

/* They match no content. */
void vnodes_cache_spoilt(struct vnodes *vnodes, uint64_t inode);
