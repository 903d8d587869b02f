#include "replicator/demand/cache/leftovers.h"

struct item {
    struct leftover leftover;
    GList link;
};

struct leftovers {
    GHashTable *items;
    GQueue queues[LEFTOVER_KINDS];
    uint64_t bytes[LEFTOVER_KINDS];
};

struct leftovers *leftovers_new(void)
{
    struct leftovers *leftovers = g_new0(struct leftovers, 1);
    leftovers->items = g_hash_table_new_full(g_int64_hash, g_int64_equal, NULL, g_free);
    return leftovers;
}

void leftovers_free(struct leftovers *leftovers)
{
    g_hash_table_unref(leftovers->items);
    g_free(leftovers);
}

void leftovers_put(struct leftovers *leftovers, struct leftover leftover)
{
    leftovers_remove(leftovers, leftover.inode);
    struct item *item = g_new(struct item, 1);
    *item = (struct item){leftover, {.data = &item->leftover}};
    g_hash_table_insert(leftovers->items, &item->leftover.inode, item);
    g_queue_push_tail_link(&leftovers->queues[leftover.kind], &item->link);
    leftovers->bytes[leftover.kind] += leftover.bytes;
}

void leftovers_remove(struct leftovers *leftovers, uint64_t inode)
{
    struct item *item = g_hash_table_lookup(leftovers->items, &inode);
    if (!item)
        return;
    g_queue_unlink(&leftovers->queues[item->leftover.kind], &item->link);
    leftovers->bytes[item->leftover.kind] -= item->leftover.bytes;
    g_hash_table_remove(leftovers->items, &inode);
}

const struct leftover *leftovers_find(const struct leftovers *leftovers, uint64_t inode)
{
    const struct item *item = g_hash_table_lookup(leftovers->items, &inode);
    return item ? &item->leftover : NULL;
}

uint64_t leftovers_bytes(const struct leftovers *leftovers, enum leftover_kind kind)
{
    return leftovers->bytes[kind];
}

void leftovers_oldest(const struct leftovers *leftovers, enum leftover_kind kind, size_t limit,
                      GArray *out)
{
    for (GList *link = leftovers->queues[kind].head; link && out->len < limit; link = link->next)
        g_array_append_vals(out, link->data, 1);
}
