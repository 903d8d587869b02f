/* Finding out whether the store's disk works, without keeping an idle one awake. */
#include <fcntl.h>
#include <unistd.h>

#include "common/deadline.h"
#include "common/io.h"
#include "common/store/internal.h"

void disk_wait_begin(struct disk_wait *wait)
{
    if (wait->count == 0)
        wait->since = clock_now();
    wait->count++;
}

void disk_wait_end(struct disk_wait *wait)
{
    wait->since = clock_now();
    wait->count--;
}

static int64_t stall_of(const struct disk_wait *wait)
{
    return wait->count > 0 ? clock_now() - wait->since : 0;
}

int64_t store_stall(struct store *store)
{
    return MAX(stall_of(&store->probes), stall_of(&store->syncs));
}

/* A disk that is merely full refuses before the sync, and is not counted here. */
static int try_write(struct store *store)
{
    static const uint8_t page[4096] = {1};
    auto_close int fd = openat(store->directory, ".", O_TMPFILE | O_WRONLY | O_CLOEXEC, 0600);
    if (fd < 0 || io_write_all(fd, page, sizeof page) < 0)
        return 0;
    return fdatasync(fd) < 0 ? -errno : 0;
}

static int probe(struct store *store)
{
    /* That is no directory, so this changes nothing; but it waits while the filesystem is frozen.
     */
    unlinkat(store->directory, USAGE_PAGE_FILE, AT_REMOVEDIR);
    auto_close int fd = openat(store->directory, USAGE_PAGE_FILE, O_WRONLY | O_CLOEXEC);
    if (fd < 0 && (errno == EROFS || errno == EIO))
        return -errno;
    if (store_lacks_inodes(store))
        return -ENFILE;
    uint32_t failures = store_failed_syncs(store);
    int status = failures == store->probed_failures ? 0 : try_write(store);
    if (status == 0)
        store->probed_failures = failures;
    return status;
}

int store_probe(struct store *store)
{
    disk_wait_begin(&store->probes);
    int status = probe(store);
    disk_wait_end(&store->probes);
    return status;
}
