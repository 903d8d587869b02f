/* A set of inode numbers with a lock of its own, for handing work to another thread. */
#pragma once

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

struct inode_set *inode_set_new(void);
void inode_set_free(struct inode_set *set);

/* Each returns whether the set has changed. */
bool inode_set_add(struct inode_set *set, uint64_t inode);
bool inode_set_remove(struct inode_set *set, uint64_t inode);

size_t inode_set_size(struct inode_set *set);

/* Its members, as uint64_t in no order. inode_set_take() also empties it. */
GArray *inode_set_list(struct inode_set *set);
GArray *inode_set_take(struct inode_set *set);
