#include "fs/kernel/pruner.h"

#include "common/log.h"
#include "fs/journal/pending.h"
#include "fs/kernel/shutdown.h"
#include "fs/kernel/vnodes.h"

#define NOT_WORTH_PRUNING 256
#define INODES_PER_NOTICE 256

struct pruner {
    struct volume *volume;
    GThreadPool *worker;
    _Atomic bool busy; /* while it is, the rest is the worker's */
    size_t fewest;     /* inodes that the kernel has known since it was last pruned */
    bool unsupported;
};

static bool is_gone(struct pending_log *pending, uint64_t number)
{
    auto_txn struct pending_txn txn = txn_begin(pending);
    struct inode inode;
    return !inode_get(&txn.view, number, &inode);
}

/* A directory stays for as long as an entry does, and its entries are mostly younger. */
static int youngest_first(const void *left, const void *right)
{
    const uint64_t *a = left, *b = right;
    return (*a < *b) - (*a > *b);
}

static void prune(void *data, void *context G_GNUC_UNUSED)
{
    struct pruner *pruner = data;
    struct volume *volume = pruner->volume;
    g_autoptr(GArray) known = vnodes_list(volume->vnodes);
    g_array_sort(known, youngest_first);
    uint64_t *inodes = (uint64_t *)known->data;
    size_t gone = 0;
    for (size_t i = 0; i < known->len && !shutdown_has_begun(); i++)
        if (is_gone(volume->pending, inodes[i]))
            inodes[gone++] = inodes[i];

    int status = 0;
    for (size_t done = 0; status == 0 && done < gone; done += INODES_PER_NOTICE)
        status =
            notify_unwanted(volume->session, inodes + done, MIN(gone - done, INODES_PER_NOTICE));
    log_debug("%zu of the kernel's %u inodes are gone; pruning them: %s", gone, known->len,
              g_strerror(-status));
    pruner->unsupported = status == -EINVAL;
    pruner->fewest = known->len;
    pruner->busy = false;
}

struct pruner *pruner_new(struct volume *volume)
{
    struct pruner *pruner = g_new0(struct pruner, 1);
    pruner->volume = volume;
    pruner->worker = g_thread_pool_new(prune, NULL, 1, false, NULL);
    return pruner;
}

void pruner_free(struct pruner *pruner)
{
    g_thread_pool_free(pruner->worker, false, true);
    g_free(pruner);
}

void pruner_review(struct pruner *pruner)
{
    struct volume *volume = pruner->volume;
    if (pruner->busy || pruner->unsupported || volume->shared_page->loading)
        return;
    size_t known = vnodes_count(volume->vnodes);
    pruner->fewest = MIN(pruner->fewest, known);
    if (known <= MAX(2 * pruner->fewest, NOT_WORTH_PRUNING))
        return;
    pruner->busy = true;
    g_thread_pool_push(pruner->worker, pruner, NULL);
}
