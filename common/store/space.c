/* How much may be put: the capacity, the disk's reserve for metadata, and two ways out of a store
 * that is full of what must stay.
 *
 * The overdraft lets readers through, since a block has to land before it can be read. The ballast
 * is a nameless file that holds some of the disk, and gives it back when another program has taken
 * all the rest. */
#include <fcntl.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "common/deadline.h"
#include "common/io.h"
#include "common/store/internal.h"
#include "common/thread/lock.h"

/* Left free on the disk for the metadata: a twentieth of it, and at most this. */
#define RESERVE_LIMIT (UINT64_C(256) << 20)
#define INODE_RESERVE_LEAST 48
#define INODE_RESERVE_LIMIT 4096
#define BALLAST_LIMIT (UINT64_C(16) << 20)
#define BALLAST_INTERVAL SECOND

#define OVERDRAFT (UINT64_C(4) << 20)
#define OVERDRAFT_TIME (5 * SECOND)

struct disk {
    uint64_t size, available, reserve;
    uint64_t inodes, inode_reserve; /* free, and to be left so */
};

static struct disk disk_of(struct store *store)
{
    struct statvfs figures;
    if (fstatvfs(store->directory, &figures) < 0 || figures.f_blocks == 0)
        return (struct disk){.available = UINT64_MAX, .inodes = UINT64_MAX};
    uint64_t size = (uint64_t)figures.f_blocks * figures.f_frsize;
    return (struct disk){size, (uint64_t)figures.f_bavail * figures.f_frsize,
                         MIN(size / 20, RESERVE_LIMIT),
                         figures.f_files ? figures.f_favail : UINT64_MAX,
                         CLAMP(figures.f_files / 20, INODE_RESERVE_LEAST, INODE_RESERVE_LIMIT)};
}

static uint64_t ballast_size(struct disk disk)
{
    return MIN(disk.reserve, BALLAST_LIMIT);
}

static uint64_t less(uint64_t amount, uint64_t taken)
{
    return amount - MIN(amount, taken);
}

void store_set_capacity(struct store *store, uint64_t capacity)
{
    store->usage_page->capacity = capacity;
}

bool store_is_overdrawn(struct store *store)
{
    return store->overdraft.until > clock_now();
}

static uint64_t room_within(uint64_t limit, uint64_t used, struct disk disk)
{
    return disk.inodes <= disk.inode_reserve
               ? 0
               : MIN(less(limit, used), less(disk.available, disk.reserve));
}

struct store_usage store_usage(struct store *store)
{
    const struct usage_page *usage_page = store->usage_page;
    struct disk disk = disk_of(store);
    uint64_t capacity = usage_page->capacity;
    int64_t used = usage_page->used;
    struct store_usage usage = {
        .capacity = capacity ? capacity : UINT64_MAX,
        .used = MAX(used, 0),
        .disk_size = disk.size,
        .damaged_blocks = usage_page->damaged_blocks,
        .io_errors = usage_page->io_errors,
    };
    usage.room = usage.writers_room = room_within(usage.capacity, usage.used, disk);
    if (store_is_overdrawn(store)) {
        disk.reserve = store->overdraft.reserve;
        disk.inode_reserve /= 2;
        usage.room = room_within(usage.capacity + MIN(OVERDRAFT, UINT64_MAX - usage.capacity),
                                 usage.used, disk);
    }
    return usage;
}

/* XFS makes inodes out of free space, and reports none left when it is full. */
bool store_lacks_inodes(struct store *store)
{
    struct disk disk = disk_of(store);
    return disk.inodes < disk.inode_reserve / 2 && disk.available > disk.reserve;
}

int store_check_room(struct store *store, uint64_t bytes, struct error *error)
{
    struct store_usage usage = store_usage(store);
    if (bytes <= usage.room)
        return 0;
    if (usage.used + bytes > usage.capacity)
        return error_set(error, ENOSPC, "the store %s is full: remove files or raise its capacity",
                         store->path);
    return error_set(error, ENOSPC,
                     "the disk that holds %s is full, or short of inodes: free some space on it",
                     store->path);
}

/* With the ballast's mutex. Without one the store works as well, until the disk is full. */
static void adjust_ballast(struct store *store)
{
    struct ballast *ballast = &store->ballast;
    struct disk disk = disk_of(store);
    if (disk.available < disk.reserve / 2 || disk.inodes == 0)
        io_close(&ballast->fd);
    if (ballast->fd >= 0 || disk.inodes <= disk.inode_reserve / 2 ||
        disk.available < disk.reserve + ballast_size(disk))
        return;
    ballast->fd = openat(store->directory, ".", O_TMPFILE | O_WRONLY | O_CLOEXEC, 0600);
    if (ballast->fd >= 0 && fallocate(ballast->fd, 0, 0, ballast_size(disk)) < 0)
        io_close(&ballast->fd);
}

void store_overdraw(struct store *store)
{
    hold_mutex(&store->ballast.mutex);
    if (store_is_overdrawn(store))
        return;
    if (store->ballast.tender)
        adjust_ballast(store);
    struct disk disk = disk_of(store);
    store->overdraft.reserve =
        CLAMP(less(disk.available, OVERDRAFT), ballast_size(disk) / 2, disk.reserve);
    store->overdraft.until = clock_now() + OVERDRAFT_TIME;
}

static void *tend_ballast(void *context)
{
    struct store *store = context;
    struct ballast *ballast = &store->ballast;
    hold_mutex(&ballast->mutex);
    while (!ballast->closing) {
        adjust_ballast(store);
        mutex_wait_until(&ballast->mutex, &ballast->wakeup, deadline_in(BALLAST_INTERVAL));
    }
    return NULL;
}

void store_keep_ballast(struct store *store)
{
    hold_mutex(&store->ballast.mutex);
    store->ballast.tender = g_thread_new("ballast", tend_ballast, store);
}

void ballast_init(struct ballast *ballast)
{
    *ballast = (struct ballast){.fd = -1};
    mutex_init(&ballast->mutex);
    g_cond_init(&ballast->wakeup);
}

void ballast_destroy(struct ballast *ballast)
{
    mutex_lock(&ballast->mutex);
    ballast->closing = true;
    g_cond_signal(&ballast->wakeup);
    mutex_unlock(&ballast->mutex);
    if (ballast->tender)
        g_thread_join(ballast->tender);
    io_close(&ballast->fd);
    g_cond_clear(&ballast->wakeup);
    mutex_clear(&ballast->mutex);
}
