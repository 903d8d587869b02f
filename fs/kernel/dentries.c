#include "fs/kernel/dentries.h"

#include <string.h>

#include "common/id_table.h"
#include "common/thread/lock.h"
#include "fs/kernel/shutdown.h"

/* The kernel counts DENTRY_TRUST from when the thread that asked runs again, which on a starved
 * machine may be later than DENTRY_QUIET allows for. So a name is watched, and withdrawn if it
 * changes, until that thread is heard from again or this long has passed. */
#define WATCH_TIME (2 * SECOND)
#define WATCH_SLOTS 256

#define WITHDRAWAL_PATIENCE (100 * MILLISECOND)
#define WITHDRAWAL_THREADS 16

struct dentry {
    uint64_t directory, parent;
    bool withdrawn;
    char name[];
};

struct watch {
    pid_t thread;
    uint64_t directory; /* 0 if the slot is free */
    int64_t until;
};

struct dentries {
    struct volume *volume;
    GThreadPool *withdrawals;
    struct mutex mutex; /* taken before the pending log */
    GCond withdrawn;
    GHashTable *table; /* by directory */
    struct watch watches[WATCH_SLOTS];
};

/* This waits for the kernel's lock on the parent, which another request may hold. */
static void withdraw(void *data, void *context)
{
    struct dentries *dentries = context;
    struct dentry *dentry = data;
    notify_name(dentries->volume->session, dentry->parent, dentry->name);
    hold_mutex(&dentries->mutex);
    dentry->withdrawn = true;
    g_cond_broadcast(&dentries->withdrawn);
    g_atomic_rc_box_release(dentry);
}

struct dentries *dentries_new(struct volume *volume)
{
    struct dentries *dentries = g_new0(struct dentries, 1);
    dentries->volume = volume;
    mutex_init(&dentries->mutex);
    dentries->withdrawals = g_thread_pool_new(withdraw, dentries, WITHDRAWAL_THREADS, false, NULL);
    dentries->table = id_table_new(g_atomic_rc_box_release);
    return dentries;
}

void dentries_free(struct dentries *dentries)
{
    if (!dentries)
        return;
    g_thread_pool_free(dentries->withdrawals, false, true);
    g_hash_table_unref(dentries->table);
    g_free(dentries);
}

static bool is_at(const struct dentry *dentry, uint64_t parent, struct slice name)
{
    return dentry && dentry->parent == parent && slice_equal(slice_of_string(dentry->name), name);
}

static void remember(struct dentries *dentries, uint64_t directory, const struct place *place)
{
    struct dentry *dentry = g_atomic_rc_box_alloc0(sizeof *dentry + place->name.length + 1);
    dentry->directory = directory;
    dentry->parent = place->directory;
    memcpy(dentry->name, place->name.data, place->name.length);
    g_hash_table_add(dentries->table, dentry);
}

/* Whether the name is no longer the directory's, and the kernel has not been told whose it is. */
static bool is_outdated(struct dentries *dentries, const struct dentry *dentry)
{
    auto_txn struct pending_txn txn = txn_begin(dentries->volume->pending);
    struct slice name = slice_of_string(dentry->name);
    struct entry entry;
    return !entry_get(&txn.view, dentry->parent, name, &entry) ||
           !is_at(g_hash_table_lookup(dentries->table, &entry.inode), dentry->parent, name);
}

static void begin_withdrawal(struct dentries *dentries, struct dentry *dentry)
{
    g_thread_pool_push(dentries->withdrawals, g_atomic_rc_box_acquire(dentry), NULL);
    g_hash_table_remove(dentries->table, dentry);
}

/* The kernel knows a directory by one name only. It cannot move it to a new one in the middle of a
 * rename(), and would fail that with ESTALE, so the old one goes first. If that very rename() holds
 * up the withdrawal, the kernel's second attempt succeeds. */
void dentries_found(struct dentries *dentries, uint64_t directory, const struct place *place)
{
    hold_mutex(&dentries->mutex);
    struct dentry *old = g_hash_table_lookup(dentries->table, &directory);
    if (is_at(old, place->directory, place->name))
        return;
    if (old && old->parent != place->directory && is_outdated(dentries, old)) {
        struct deadline deadline = deadline_in(WITHDRAWAL_PATIENCE);
        begin_withdrawal(dentries, g_atomic_rc_box_acquire(old));
        while (!old->withdrawn &&
               mutex_wait_until(&dentries->mutex, &dentries->withdrawn, deadline))
            continue;
        g_atomic_rc_box_release(old);
    }
    remember(dentries, directory, place);
}

void dentries_named(struct dentries *dentries, uint64_t directory, const struct place *place)
{
    hold_mutex(&dentries->mutex);
    remember(dentries, directory, place);
}

void dentries_forget(struct dentries *dentries, uint64_t directory)
{
    hold_mutex(&dentries->mutex);
    g_hash_table_remove(dentries->table, &directory);
}

bool dentries_trust(struct dentries *dentries, pid_t thread, uint64_t directory)
{
    hold_mutex(&dentries->mutex);
    struct watch *watch = &dentries->watches[(unsigned)thread % WATCH_SLOTS];
    int64_t now = clock_now();
    /* Threads of another pid namespace all come as 0. */
    if (thread == 0 || (watch->thread != thread && watch->directory && now < watch->until))
        return false;
    *watch = (struct watch){thread, directory, now + WATCH_TIME};
    return directory != 0;
}

void dentries_review(struct dentries *dentries)
{
    hold_mutex(&dentries->mutex);
    int64_t now = clock_now();
    for (const struct watch *watch = dentries->watches; watch < dentries->watches + WATCH_SLOTS;
         watch++) {
        struct dentry *dentry = watch->directory && now < watch->until
                                    ? g_hash_table_lookup(dentries->table, &watch->directory)
                                    : NULL;
        if (dentry && is_outdated(dentries, dentry))
            begin_withdrawal(dentries, dentry);
    }
}
