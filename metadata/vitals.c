#include "metadata/vitals.h"

#include <fcntl.h>
#include <limits.h>
#include <linux/futex.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "common/io.h"

uint32_t bell_read(struct bell *bell)
{
    return bell->rings;
}

void bell_ring(struct bell *bell)
{
    /* Taking the flag down keeps a burst of rings to one system call, and a waiter that was
     * killed from costing any. It goes before the count moves: a waiter that had read the new count
     * could otherwise fall asleep with its flag down, and miss every later ring. */
    bool awaited = atomic_exchange(&bell->waiters, 0);
    bell->rings++;
    if (awaited || bell->waiters)
        syscall(SYS_futex, &bell->rings, FUTEX_WAKE, INT_MAX, NULL, NULL, 0);
}

void bell_wait(struct bell *bell, uint32_t seen, struct deadline deadline)
{
    int64_t left = MIN(deadline_left(deadline), 3600 * SECOND);
    struct timespec timeout = {left / SECOND, left % SECOND};
    bell->waiters = 1;
    syscall(SYS_futex, &bell->rings, FUTEX_WAIT, seen, &timeout, NULL, 0);
}

int vitals_open(const char *path, struct vitals **out, struct error *error)
{
    auto_close int fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    /* Allocated now, so that a full disk cannot fault a store to it later. */
    if (fd < 0 || (errno = posix_fallocate(fd, 0, sizeof **out)))
        return error_from_errno(error, "cannot open %s", path);
    void *page = mmap(NULL, sizeof **out, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (page == MAP_FAILED)
        return error_from_errno(error, "cannot map %s", path);
    *out = page;
    return 0;
}

void vitals_close(struct vitals *vitals)
{
    if (vitals)
        munmap(vitals, sizeof *vitals);
}
