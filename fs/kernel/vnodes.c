#include "fs/kernel/vnodes.h"

#include "common/deadline.h"
#include "common/id_table.h"
#include "common/thread/lock.h"

/* An open follows its lookup by microseconds, and must find the inode still there. */
#define LOOKUP_GRACE (500 * MILLISECOND)

struct vnode {
    uint64_t inode;
    uint64_t lookups;
    int64_t looked_up;
    uint64_t mark;
    uint32_t opens;
    bool spoilt; /* the cache matches no mark */
    bool unlinked_here;
};

struct vnodes {
    struct mutex mutex;
    GHashTable *table;
    GQueue opened;
};

struct vnodes *vnodes_new(void)
{
    struct vnodes *vnodes = g_new0(struct vnodes, 1);
    mutex_init(&vnodes->mutex);
    vnodes->table = id_table_new(g_free);
    return vnodes;
}

void vnodes_free(struct vnodes *vnodes)
{
    if (!vnodes)
        return;
    g_hash_table_unref(vnodes->table);
    mutex_clear(&vnodes->mutex);
    g_free(vnodes);
}

static struct vnode *find(struct vnodes *vnodes, uint64_t inode)
{
    return g_hash_table_lookup(vnodes->table, &inode);
}

void vnodes_looked_up(struct vnodes *vnodes, uint64_t inode, uint64_t mark)
{
    hold_mutex(&vnodes->mutex);
    struct vnode *vnode = find(vnodes, inode);
    if (!vnode) {
        vnode = g_new0(struct vnode, 1);
        vnode->inode = inode;
        vnode->mark = mark;
        g_hash_table_add(vnodes->table, vnode);
    }
    vnode->lookups++;
    vnode->looked_up = clock_now();
}

bool vnodes_forget(struct vnodes *vnodes, uint64_t inode, uint64_t lookups)
{
    hold_mutex(&vnodes->mutex);
    struct vnode *vnode = find(vnodes, inode);
    return vnode && (vnode->lookups -= MIN(lookups, vnode->lookups)) == 0 &&
           g_hash_table_remove(vnodes->table, &inode);
}

size_t vnodes_count(struct vnodes *vnodes)
{
    hold_mutex(&vnodes->mutex);
    return g_hash_table_size(vnodes->table);
}

GArray *vnodes_list(struct vnodes *vnodes)
{
    GArray *inodes = g_array_new(false, false, sizeof(uint64_t));
    hold_mutex(&vnodes->mutex);
    GHashTableIter at;
    g_hash_table_iter_init(&at, vnodes->table);
    for (void *vnode; g_hash_table_iter_next(&at, &vnode, NULL);)
        g_array_append_val(inodes, ((struct vnode *)vnode)->inode);
    return inodes;
}

void vnodes_open(struct vnodes *vnodes, struct opened *opened)
{
    hold_mutex(&vnodes->mutex);
    struct vnode *vnode = find(vnodes, opened->inode);
    if (vnode)
        vnode->opens++;
    opened->link = (GList){.data = opened};
    g_queue_push_head_link(&vnodes->opened, &opened->link);
}

void vnodes_close(struct vnodes *vnodes, struct opened *opened)
{
    mutex_lock(&vnodes->mutex);
    struct vnode *vnode = find(vnodes, opened->inode);
    if (vnode && vnode->opens > 0)
        vnode->opens--;
    g_queue_unlink(&vnodes->opened, &opened->link);
    mutex_unlock(&vnodes->mutex);
    opened->free(opened);
}

void vnodes_close_all(struct vnodes *vnodes)
{
    while (vnodes->opened.head)
        vnodes_close(vnodes, vnodes->opened.head->data);
}

void vnodes_unlinked_here(struct vnodes *vnodes, uint64_t inode)
{
    hold_mutex(&vnodes->mutex);
    struct vnode *vnode = find(vnodes, inode);
    if (vnode)
        vnode->unlinked_here = true;
}

bool vnodes_in_use(struct vnodes *vnodes, uint64_t inode)
{
    hold_mutex(&vnodes->mutex);
    const struct vnode *vnode = find(vnodes, inode);
    return vnode && (vnode->opens > 0 || vnode->unlinked_here ||
                     clock_now() - vnode->looked_up < LOOKUP_GRACE);
}

static bool is_labelled(const struct vnode *vnode, uint64_t mark)
{
    return vnode && !vnode->spoilt && vnode->mark == mark;
}

bool vnodes_cache_matches(struct vnodes *vnodes, uint64_t inode, uint64_t mark)
{
    hold_mutex(&vnodes->mutex);
    return is_labelled(find(vnodes, inode), mark);
}

void vnodes_cache_dropped(struct vnodes *vnodes, uint64_t inode, uint64_t mark)
{
    hold_mutex(&vnodes->mutex);
    struct vnode *vnode = find(vnodes, inode);
    if (vnode) {
        vnode->spoilt = false;
        vnode->mark = mark;
    }
}

void vnodes_cache_followed(struct vnodes *vnodes, uint64_t inode, uint64_t from, uint64_t to)
{
    hold_mutex(&vnodes->mutex);
    struct vnode *vnode = find(vnodes, inode);
    if (is_labelled(vnode, from))
        vnode->mark = to;
}

void vnodes_cache_spoilt(struct vnodes *vnodes, uint64_t inode)
{
    hold_mutex(&vnodes->mutex);
    struct vnode *vnode = find(vnodes, inode);
    if (vnode)
        vnode->spoilt = true;
}
