#include "common/thread/inode_queue.h"

#include "common/id_table.h"
#include "common/thread/lock.h"

#define GATHER_PER_INODE (10 * MILLISECOND)
#define GATHER_QUIET (15 * MILLISECOND)

struct item {
    uint64_t inode; /* first, as it is the key */
    int64_t due;
    uint64_t arrival; /* breaks ties */
};

struct inode_queue {
    struct mutex mutex;
    GCond changed;
    GHashTable *items; /* a set of struct item, which it owns */
    GTree *order;      /* the same, by when they are due */
    uint64_t arrivals;
    unsigned last_batch;
    int64_t taken_at;
    struct deadline alarm; /* set by inode_queue_wake() */
    bool closed;
};

static int by_due(const void *a, const void *b)
{
    const struct item *x = a, *y = b;
    if (x->due != y->due)
        return x->due < y->due ? -1 : 1;
    return (x->arrival > y->arrival) - (x->arrival < y->arrival);
}

struct inode_queue *inode_queue_new(void)
{
    struct inode_queue *queue = g_new0(struct inode_queue, 1);
    mutex_init(&queue->mutex);
    g_cond_init(&queue->changed);
    queue->items = id_table_new(g_free);
    queue->order = g_tree_new(by_due);
    queue->alarm = DEADLINE_NEVER;
    return queue;
}

void inode_queue_free(struct inode_queue *queue)
{
    g_tree_destroy(queue->order);
    g_hash_table_destroy(queue->items);
    g_cond_clear(&queue->changed);
    mutex_clear(&queue->mutex);
    g_free(queue);
}

static struct item *first_item(struct inode_queue *queue)
{
    GTreeNode *node = g_tree_node_first(queue->order);
    return node ? g_tree_node_key(node) : NULL;
}

static void add_locked(struct inode_queue *queue, uint64_t inode, int64_t due)
{
    struct item *item = g_hash_table_lookup(queue->items, &inode);
    if (item && item->due <= due)
        return;
    if (item) {
        g_tree_remove(queue->order, item);
    } else {
        item = g_new(struct item, 1);
        item->inode = inode;
        g_hash_table_add(queue->items, item);
    }
    item->due = due;
    item->arrival = queue->arrivals++;
    g_tree_insert(queue->order, item, NULL);
    if (first_item(queue) == item)
        g_cond_signal(&queue->changed);
}

void inode_queue_add(struct inode_queue *queue, uint64_t inode, int64_t due)
{
    hold_mutex(&queue->mutex);
    add_locked(queue, inode, due);
}

void inode_queue_add_all(struct inode_queue *queue, const GArray *inodes, int64_t due)
{
    hold_mutex(&queue->mutex);
    for (unsigned i = 0; i < inodes->len; i++)
        add_locked(queue, g_array_index(inodes, uint64_t, i), due);
}

bool inode_queue_wait(struct inode_queue *queue, struct deadline deadline)
{
    hold_mutex(&queue->mutex);
    queue->alarm = deadline_earlier(queue->alarm, deadline);
    while (!queue->closed) {
        const struct item *first = first_item(queue);
        struct deadline until = {first ? MIN(first->due, queue->alarm.at) : queue->alarm.at};
        if (deadline_passed(until))
            break;
        mutex_wait_until(&queue->mutex, &queue->changed, until);
    }
    queue->alarm = DEADLINE_NEVER;
    return !queue->closed;
}

GArray *inode_queue_take(struct inode_queue *queue, unsigned most)
{
    GArray *inodes = g_array_new(false, false, sizeof(uint64_t));
    hold_mutex(&queue->mutex);
    int64_t now = clock_now();
    for (struct item *item; inodes->len < most && (item = first_item(queue)) && item->due <= now;) {
        g_array_append_val(inodes, item->inode);
        g_tree_remove(queue->order, item);
        g_hash_table_remove(queue->items, item);
    }
    queue->last_batch = inodes->len;
    queue->taken_at = now;
    return inodes;
}

static bool is_pressing(struct inode_queue *queue)
{
    const struct item *first = first_item(queue);
    return queue->closed || deadline_passed(queue->alarm) ||
           (first && first->due <= queue->taken_at);
}

void inode_queue_gather(struct inode_queue *queue, int64_t limit)
{
    hold_mutex(&queue->mutex);
    if (queue->last_batch < 2)
        return;
    struct deadline end = {queue->taken_at +
                           MIN((queue->last_batch - 1) * GATHER_PER_INODE, limit)};
    for (uint64_t seen = UINT64_MAX; seen != queue->arrivals && !deadline_passed(end);) {
        seen = queue->arrivals;
        struct deadline quiet = deadline_earlier(end, deadline_in(GATHER_QUIET));
        while (!deadline_passed(quiet)) {
            if (is_pressing(queue))
                return;
            mutex_wait_until(&queue->mutex, &queue->changed, quiet);
        }
    }
}

bool inode_queue_has_due(struct inode_queue *queue, int64_t by)
{
    hold_mutex(&queue->mutex);
    const struct item *first = first_item(queue);
    return first && first->due <= by;
}

void inode_queue_wake(struct inode_queue *queue, struct deadline when)
{
    hold_mutex(&queue->mutex);
    if (when.at < queue->alarm.at) {
        queue->alarm = when;
        g_cond_signal(&queue->changed);
    }
}

void inode_queue_close(struct inode_queue *queue)
{
    hold_mutex(&queue->mutex);
    queue->closed = true;
    g_cond_signal(&queue->changed);
}
