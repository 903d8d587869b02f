/* A set of inode numbers with a lock of its own, for handing work to another thread. */
#pragma once

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

struct inode_set *inode_set_new(void);
void inode_set_free(struct inode_set *set);

/* Returns whether it is new. */
bool inode_set_add(struct inode_set *set, uint64_t inode);

size_t inode_set_size(struct inode_set *set);

/* Empties it, and returns its members as uint64_t in no order. */
GArray *inode_set_take(struct inode_set *set);
