#include "fs/usher.h"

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
struct usher {
    atomic_bool has_reader, asleep, has_watch;
    atomic_uint requests;
    sem_t call;
    unsigned rest, next_rest; /* the reader's own */
};

/* When this thread's buffer has lingered enough; 0 if no long write has filled it. */
static _Thread_local struct deadline buffer_expiry;

struct usher *usher_new(void)
{
    struct usher *usher = g_new0(struct usher, 1);
    sem_init(&usher->call, 0, 0);
    return usher;
}

void usher_free(struct usher *usher)
{
    if (usher)
        sem_destroy(&usher->call);
    g_free(usher);
}

static bool is_called_within(struct usher *usher, int64_t time)
{
    int64_t end = g_get_monotonic_time() * 1000 + time;
    struct timespec until = {end / SECOND, end % SECOND};
    return sem_clockwait(&usher->call, CLOCK_MONOTONIC, &until) == 0;
}

/* Returns whether the device may need a reader. */
static bool keep_watch(struct usher *usher)
{
    unsigned requests = usher->requests;
    bool called = is_called_within(usher, RELIEF_TIME);
    usher->has_watch = false;
    return called || usher->requests == requests;
}

static void give_pages_back(char *buffer, size_t size)
{
    size_t page = sysconf(_SC_PAGESIZE), skipped = page - (uintptr_t)buffer % page;
    madvise(buffer + skipped, (size - skipped) / page * page, MADV_DONTNEED);
    buffer_expiry.at = 0;
}

/* Returns whether it was called. */
static bool stand_by(struct usher *usher, void *buffer, size_t size)
{
    if (buffer_expiry.at) {
        if (is_called_within(usher, deadline_left(buffer_expiry)))
            return true;
        give_pages_back(buffer, size);
    }
    return sem_wait(&usher->call) == 0;
}

static void become_reader(struct usher *usher, void *buffer, size_t size)
{
    for (bool needed = true; !needed || atomic_exchange(&usher->has_reader, true);) {
        if (!usher->asleep && !atomic_exchange(&usher->has_watch, true))
            needed = keep_watch(usher);
        else
            needed = stand_by(usher, buffer, size);
    }
}

static bool has_request(int device)
{
    return poll(&(struct pollfd){.fd = device, .events = POLLIN}, 1, 0) != 0;
}

static bool poll_for_request(struct usher *usher, int device)
{
    if (usher->rest > 0) {
        usher->rest--;
        return has_request(device);
    }
    for (struct deadline end = deadline_in(POLL_TIME); !deadline_passed(end);)
        if (has_request(device)) {
            usher->next_rest = 0;
            return true;
        }
    usher->rest = usher->next_rest;
    usher->next_rest = MIN(2 * usher->next_rest + 1, REST_LIMIT);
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

ssize_t usher_read(struct usher *usher, int device, void *buffer, size_t size)
{
    become_reader(usher, buffer, size);
    usher->asleep = !poll_for_request(usher, device);
    ssize_t length = read(device, buffer, size);
    int error = errno;
    usher->asleep = false;
    usher->requests++;
    usher->has_reader = false;
    if (length < (ssize_t)sizeof(struct fuse_in_header) || !usher->has_watch ||
        needs_company(buffer, device))
        sem_post(&usher->call);
    if (length > SHORT_WRITE)
        buffer_expiry = deadline_in(BUFFER_LINGER);
    errno = error;
    return length;
}
