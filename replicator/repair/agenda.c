#include "replicator/repair/agenda.h"

#include "common/lock.h"

#define GATHER_PER_INODE (10 * MILLISECOND)
#define GATHER_QUIET (15 * MILLISECOND)

struct item {
    uint64_t inode; /* first, as it is the key */
    int64_t due;
    uint64_t arrival; /* breaks ties */
};

struct agenda {
    GMutex mutex;
    GCond changed;
    GHashTable *items; /* a set of struct item, which it owns */
    GTree *order;      /* the same, by when they are due */
    uint64_t arrivals;
    unsigned last_batch;
    int64_t taken_at;
    bool woken, closed;
};

static int by_due(const void *a, const void *b)
{
    const struct item *x = a, *y = b;
    if (x->due != y->due)
        return x->due < y->due ? -1 : 1;
    return (x->arrival > y->arrival) - (x->arrival < y->arrival);
}

struct agenda *agenda_new(void)
{
    struct agenda *agenda = g_new0(struct agenda, 1);
    g_mutex_init(&agenda->mutex);
    g_cond_init(&agenda->changed);
    agenda->items = g_hash_table_new_full(g_int64_hash, g_int64_equal, g_free, NULL);
    agenda->order = g_tree_new(by_due);
    return agenda;
}

void agenda_free(struct agenda *agenda)
{
    g_tree_destroy(agenda->order);
    g_hash_table_destroy(agenda->items);
    g_cond_clear(&agenda->changed);
    g_mutex_clear(&agenda->mutex);
    g_free(agenda);
}

static struct item *first_item(struct agenda *agenda)
{
    GTreeNode *node = g_tree_node_first(agenda->order);
    return node ? g_tree_node_key(node) : NULL;
}

static void add_locked(struct agenda *agenda, uint64_t inode, int64_t due)
{
    struct item *item = g_hash_table_lookup(agenda->items, &inode);
    if (item && item->due <= due)
        return;
    if (item) {
        g_tree_remove(agenda->order, item);
    } else {
        item = g_new(struct item, 1);
        item->inode = inode;
        g_hash_table_add(agenda->items, item);
    }
    item->due = due;
    item->arrival = agenda->arrivals++;
    g_tree_insert(agenda->order, item, NULL);
    if (first_item(agenda) == item)
        g_cond_signal(&agenda->changed);
}

void agenda_add(struct agenda *agenda, uint64_t inode, int64_t due)
{
    hold_mutex(&agenda->mutex);
    add_locked(agenda, inode, due);
}

void agenda_add_all(struct agenda *agenda, const GArray *inodes, int64_t due)
{
    hold_mutex(&agenda->mutex);
    for (unsigned i = 0; i < inodes->len; i++)
        add_locked(agenda, g_array_index(inodes, uint64_t, i), due);
}

static void wait_for_due(struct agenda *agenda, struct deadline deadline)
{
    while (!agenda->closed && !agenda->woken) {
        const struct item *first = first_item(agenda);
        struct deadline until = {first ? MIN(first->due, deadline.at) : deadline.at};
        if (deadline_passed(until))
            break;
        deadline_wait(until, &agenda->changed, &agenda->mutex);
    }
    agenda->woken = false;
}

bool agenda_take(struct agenda *agenda, GArray *inodes, unsigned most, struct deadline deadline)
{
    hold_mutex(&agenda->mutex);
    g_array_set_size(inodes, 0);
    wait_for_due(agenda, deadline);
    int64_t now = clock_now();
    for (struct item *item;
         inodes->len < most && (item = first_item(agenda)) && item->due <= now;) {
        g_array_append_val(inodes, item->inode);
        g_tree_remove(agenda->order, item);
        g_hash_table_remove(agenda->items, item);
    }
    agenda->last_batch = inodes->len;
    agenda->taken_at = now;
    return !agenda->closed;
}

static bool is_pressing(struct agenda *agenda)
{
    const struct item *first = first_item(agenda);
    return agenda->closed || agenda->woken || (first && first->due <= agenda->taken_at);
}

void agenda_gather(struct agenda *agenda, int64_t limit)
{
    hold_mutex(&agenda->mutex);
    if (agenda->last_batch < 2)
        return;
    struct deadline end = {agenda->taken_at +
                           MIN((agenda->last_batch - 1) * GATHER_PER_INODE, limit)};
    for (uint64_t seen = UINT64_MAX; seen != agenda->arrivals && !deadline_passed(end);) {
        seen = agenda->arrivals;
        struct deadline quiet = deadline_earlier(end, deadline_in(GATHER_QUIET));
        while (!deadline_passed(quiet)) {
            if (is_pressing(agenda))
                return;
            deadline_wait(quiet, &agenda->changed, &agenda->mutex);
        }
    }
}

bool agenda_has_due(struct agenda *agenda, int64_t by)
{
    hold_mutex(&agenda->mutex);
    const struct item *first = first_item(agenda);
    return first && first->due <= by;
}

void agenda_wake(struct agenda *agenda)
{
    hold_mutex(&agenda->mutex);
    agenda->woken = true;
    g_cond_signal(&agenda->changed);
}

void agenda_close(struct agenda *agenda)
{
    hold_mutex(&agenda->mutex);
    agenda->closed = true;
    g_cond_signal(&agenda->changed);
}
