#include "fs/access_counter.h"

#include <unistd.h>

#include "common/thread/lock.h"
#include "metadata/mount_calls.h"

/* A batch waits this long for company. Prefetch is driven by it, so not longer. */
#define LINGER (4 * MILLISECOND)
#define DELIVERY_TIMEOUT SECOND

/* While the replicator is away, counts past this are dropped. */
#define BATCH_LIMIT 65536
#define GROUP_LIMIT 4096

struct access_counter {
    struct volume *volume;
    GThread *thread;
    struct mutex delivery; /* keeps batches in order; taken before `mutex` */
    struct mutex mutex;
    GCond wakeup;
    bool stopping;
    GArray *batch;
    GHashTable *last_by_group; /* process group -> uint64_t inode */
};

void access_counter_flush(struct access_counter *counter)
{
    struct shared_page *shared_page = counter->volume->shared_page;
    hold_mutex(&counter->delivery);
    mutex_lock(&counter->mutex);
    g_autoptr(GArray) batch = counter->batch;
    counter->batch = g_array_new(false, false, sizeof(struct mount_request));
    uint64_t counted = shared_page->requests_counted;
    mutex_unlock(&counter->mutex);

    /* Counts are hints: those that cannot be delivered are not worth keeping a reader waiting. */
    struct control_wait wait = {.deadline = deadline_in(DELIVERY_TIMEOUT)};
    if (batch->len > 0)
        control_client_call(counter->volume->replicator, MOUNT_REQUESTS, mount_requests_pack(batch),
                            NULL, &wait, NULL);
    shared_page->requests_delivered = counted;
}

/* False once the counter is stopping. */
static bool await_batch(struct access_counter *counter)
{
    hold_mutex(&counter->mutex);
    while (!counter->stopping && counter->batch->len == 0)
        mutex_wait(&counter->mutex, &counter->wakeup);
    return !counter->stopping;
}

static void *deliver(void *context)
{
    struct access_counter *counter = context;
    while (await_batch(counter)) {
        g_usleep(LINGER / 1000);
        access_counter_flush(counter);
    }
    return NULL;
}

struct access_counter *access_counter_start(struct volume *volume)
{
    struct access_counter *counter = g_new0(struct access_counter, 1);
    counter->volume = volume;
    mutex_init(&counter->delivery);
    mutex_init(&counter->mutex);
    counter->batch = g_array_new(false, false, sizeof(struct mount_request));
    counter->last_by_group = g_hash_table_new_full(NULL, NULL, NULL, g_free);
    volume->shared_page->requests_delivered = volume->shared_page->requests_counted;
    counter->thread = g_thread_new("access_counter", deliver, counter);
    return counter;
}

void access_counter_stop(struct access_counter *counter)
{
    if (!counter)
        return;
    mutex_lock(&counter->mutex);
    counter->stopping = true;
    g_cond_signal(&counter->wakeup);
    mutex_unlock(&counter->mutex);
    g_thread_join(counter->thread);
    access_counter_flush(counter);
    g_array_unref(counter->batch);
    g_hash_table_unref(counter->last_by_group);
    g_free(counter);
}

static uint64_t swap_predecessor(struct access_counter *counter, pid_t group, uint64_t inode)
{
    uint64_t *last = g_hash_table_lookup(counter->last_by_group, GINT_TO_POINTER(group));
    if (!last) {
        if (g_hash_table_size(counter->last_by_group) >= GROUP_LIMIT)
            g_hash_table_remove_all(counter->last_by_group);
        last = g_new0(uint64_t, 1);
        g_hash_table_insert(counter->last_by_group, GINT_TO_POINTER(group), last);
    }
    uint64_t previous = *last;
    *last = inode;
    return previous == inode ? 0 : previous;
}

/* `group` is 0 for a request that is no open. */
static void add(struct access_counter *counter, const struct open_count *open_count, uint64_t size,
                int reads, int writes, pid_t group)
{
    struct mount_request count = {
        open_count->inode,         open_count->directory, 0, size, reads, writes,
        clock_wall() / MILLISECOND};
    hold_mutex(&counter->mutex);
    if (group > 0)
        count.previous = swap_predecessor(counter, group, open_count->inode);
    if (counter->batch->len >= BATCH_LIMIT)
        return;
    if (g_array_append_val(counter->batch, count)->len == 1)
        g_cond_signal(&counter->wakeup);
    counter->volume->shared_page->requests_counted++;
}

/* Slots are counted from each open, so that a short one is never two requests. */
void access_counter_open(struct access_counter *counter, struct open_count *open_count,
                         uint64_t size, bool write, pid_t pid)
{
    open_count->slot = clock_now();
    open_count->written = write;
    add(counter, open_count, size, !write, write, pid > 0 ? getpgid(pid) : 0);
}

void access_counter_use(struct access_counter *counter, struct open_count *open_count,
                        uint64_t size, bool write)
{
    int64_t now = clock_now(), began = open_count->slot;
    if (now - began >= counter->volume->slot &&
        atomic_compare_exchange_strong(&open_count->slot, &began, now)) {
        open_count->written = write;
        add(counter, open_count, size, !write, write, 0);
    } else if (write && !atomic_exchange(&open_count->written, true)) {
        add(counter, open_count, size, -1, 1, 0);
    }
}
