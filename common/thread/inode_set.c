#include "common/thread/inode_set.h"

#include "common/id_table.h"
#include "common/thread/lock.h"

struct inode_set {
    struct mutex lock;
    GHashTable *members;
};

struct inode_set *inode_set_new(void)
{
    struct inode_set *set = g_new0(struct inode_set, 1);
    mutex_init(&set->lock);
    set->members = id_table_new(g_free);
    return set;
}

void inode_set_free(struct inode_set *set)
{
    g_hash_table_unref(set->members);
    mutex_clear(&set->lock);
    g_free(set);
}

bool inode_set_add(struct inode_set *set, uint64_t inode)
{
    hold_mutex(&set->lock);
    return g_hash_table_add(set->members, g_memdup2(&inode, sizeof inode));
}

size_t inode_set_size(struct inode_set *set)
{
    hold_mutex(&set->lock);
    return g_hash_table_size(set->members);
}

GArray *inode_set_take(struct inode_set *set)
{
    hold_mutex(&set->lock);
    GArray *inodes = g_array_new(false, false, sizeof(uint64_t));
    GHashTableIter members;
    g_hash_table_iter_init(&members, set->members);
    for (void *inode; g_hash_table_iter_next(&members, &inode, NULL);)
        g_array_append_vals(inodes, inode, 1);
    g_hash_table_remove_all(set->members);
    return inodes;
}
