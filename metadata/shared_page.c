#include "metadata/shared_page.h"

#include <fcntl.h>
#include <limits.h>
#include <linux/futex.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "common/io.h"

uint32_t eventcount_read(struct eventcount *eventcount)
{
    return eventcount->count;
}

void eventcount_advance(struct eventcount *eventcount)
{
    /* Taking the flag down keeps a burst of rings to one system call, and a waiter that was
     * killed from costing any. It goes before the count moves: a waiter that had read the new count
     * could otherwise fall asleep with its flag down, and miss every later ring. */
    bool awaited = atomic_exchange(&eventcount->waiters, 0);
    eventcount->count++;
    if (awaited || eventcount->waiters)
        syscall(SYS_futex, &eventcount->count, FUTEX_WAKE, INT_MAX, NULL, NULL, 0);
}

void eventcount_wait(struct eventcount *eventcount, uint32_t seen, struct deadline deadline)
{
    int64_t left = MIN(deadline_left(deadline), 3600 * SECOND);
    struct timespec timeout = {left / SECOND, left % SECOND};
    eventcount->waiters = 1;
    syscall(SYS_futex, &eventcount->count, FUTEX_WAIT, seen, &timeout, NULL, 0);
}

void failed_calls_note(struct failed_calls *calls, bool stalled, const char *cause)
{
    int64_t now = clock_now();
    calls->count += !stalled;
    if (atomic_exchange(&calls->writing, true))
        return;
    if (now - calls->last_at > FAILURE_PAUSE)
        calls->first_at = now;
    g_strlcpy(calls->cause, cause, sizeof calls->cause);
    calls->last_at = now;
    calls->writing = false;
}

int shared_page_open(const char *path, struct shared_page **out, struct error *error)
{
    io_create_for_mapping(AT_FDCWD, path);
    auto_close int fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    if (fd < 0 || (errno = -io_allocate(fd, sizeof **out)))
        return error_from_errno(error, "cannot open %s", path);
    void *page = mmap(NULL, sizeof **out, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (page == MAP_FAILED)
        return error_from_errno(error, "cannot map %s", path);
    *out = page;
    return 0;
}

void shared_page_close(struct shared_page *shared_page)
{
    if (shared_page)
        munmap(shared_page, sizeof *shared_page);
}
