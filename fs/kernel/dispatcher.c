#include "fs/kernel/dispatcher.h"

#include <linux/fuse.h>
#include <poll.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <unistd.h>

#include "common/deadline.h"

/* Long enough for a program to wake up and make its next call. */
#define POLL_TIME (MILLISECOND / 5)

/* Polling that finds nothing is left out of ever more waits, up to this many. */
#define REST_LIMIT 64

/* How long a request may keep the device unread, if it was expected to be short. */
#define RELIEF_TIME MILLISECOND

#define SHORT_WRITE (64 * 1024)

/* Each thread has a buffer for the longest write. It keeps the pages this long after one. */
#define BUFFER_LINGER SECOND

/* Threads are cancelled while they wait here, so there is no mutex. Unless the reader is asleep,
 * one of the others keeps watch, or has been called. */
struct dispatcher {
    atomic_bool has_reader, asleep, has_watch;
    atomic_uint requests;
    sem_t call;
    unsigned rest, next_rest; /* the reader's own */
};

/* When this thread's buffer has lingered enough; 0 if no long write has filled it. */
static _Thread_local struct deadline buffer_expiry;

struct dispatcher *dispatcher_new(void)
{
    struct dispatcher *dispatcher = g_new0(struct dispatcher, 1);
    sem_init(&dispatcher->call, 0, 0);
    return dispatcher;
}

void dispatcher_free(struct dispatcher *dispatcher)
{
    if (dispatcher)
        sem_destroy(&dispatcher->call);
    g_free(dispatcher);
}

static bool is_called_within(struct dispatcher *dispatcher, int64_t time)
{
    int64_t end = g_get_monotonic_time() * 1000 + time;
    struct timespec until = {end / SECOND, end % SECOND};
    return sem_clockwait(&dispatcher->call, CLOCK_MONOTONIC, &until) == 0;
}

/* Returns whether the device may need a reader. */
static bool keep_watch(struct dispatcher *dispatcher)
{
    unsigned requests = dispatcher->requests;
    bool called = is_called_within(dispatcher, RELIEF_TIME);
    dispatcher->has_watch = false;
    return called || dispatcher->requests == requests;
}

static void give_pages_back(char *buffer, size_t size)
{
    size_t page = sysconf(_SC_PAGESIZE), skipped = page - (uintptr_t)buffer % page;
    madvise(buffer + skipped, (size - skipped) / page * page, MADV_DONTNEED);
    buffer_expiry.at = 0;
}

/* Returns whether it was called. */
static bool stand_by(struct dispatcher *dispatcher, void *buffer, size_t size)
{
    if (buffer_expiry.at) {
        if (is_called_within(dispatcher, deadline_left(buffer_expiry)))
            return true;
        give_pages_back(buffer, size);
    }
    return sem_wait(&dispatcher->call) == 0;
}

static void become_reader(struct dispatcher *dispatcher, void *buffer, size_t size)
{
    for (bool needed = true; !needed || atomic_exchange(&dispatcher->has_reader, true);) {
        if (!dispatcher->asleep && !atomic_exchange(&dispatcher->has_watch, true))
            needed = keep_watch(dispatcher);
        else
            needed = stand_by(dispatcher, buffer, size);
    }
}

static bool has_request(int device)
{
    return poll(&(struct pollfd){.fd = device, .events = POLLIN}, 1, 0) != 0;
}

static bool poll_for_request(struct dispatcher *dispatcher, int device)
{
    if (dispatcher->rest > 0) {
        dispatcher->rest--;
        return has_request(device);
    }
    for (struct deadline end = deadline_in(POLL_TIME); !deadline_passed(end);)
        if (has_request(device)) {
            dispatcher->next_rest = 0;
            return true;
        }
    dispatcher->rest = dispatcher->next_rest;
    dispatcher->next_rest = MIN(2 * dispatcher->next_rest + 1, REST_LIMIT);
    return false;
}

static bool needs_company(const struct fuse_in_header *request, int device)
{
    switch (request->opcode) {
    case FUSE_READ:
    case FUSE_FSYNC:
    case FUSE_SETLKW:
        return true;
    /* Nobody waits for these, so the same program's next request is often right behind. */
    case FUSE_RELEASE:
    case FUSE_RELEASEDIR:
    case FUSE_FORGET:
    case FUSE_BATCH_FORGET:
        return false;
    default:
        return request->len > SHORT_WRITE || has_request(device);
    }
}

ssize_t dispatcher_read(struct dispatcher *dispatcher, int device, void *buffer, size_t size)
{
    become_reader(dispatcher, buffer, size);
    dispatcher->asleep = !poll_for_request(dispatcher, device);
    ssize_t length = read(device, buffer, size);
    int error = errno;
    dispatcher->asleep = false;
    dispatcher->requests++;
    dispatcher->has_reader = false;
    if (length < (ssize_t)sizeof(struct fuse_in_header) || !dispatcher->has_watch ||
        needs_company(buffer, device))
        sem_post(&dispatcher->call);
    if (length > SHORT_WRITE)
        buffer_expiry = deadline_in(BUFFER_LINGER);
    errno = error;
    return length;
}
