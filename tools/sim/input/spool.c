#include "tools/sim/input/spool.h"

#include <glib/gstdio.h>
#include <unistd.h>

#include "common/io.h"

/* The file is a series of runs, each sorted when it is written. Reading merges them. */
struct spool {
    size_t run_length;
    GArray *tail; /* the last run, which stays in memory */
    int fd;
    uint64_t length, rises, falls;
    int64_t latest;
    bool sealed;
};

/* A place in one run. */
struct cursor {
    uint64_t run;
    uint64_t unread; /* requests of the run that are still only on disk */
    struct spooled_request *window;
    size_t at, filled;
};

enum {
    WINDOW = 256
};

struct spool *spool_new(size_t run_length)
{
    struct spool *spool = g_new0(struct spool, 1);
    spool->run_length = run_length;
    spool->tail = g_array_new(false, false, sizeof(struct spooled_request));
    spool->fd = -1;
    return spool;
}

void spool_free(struct spool *spool)
{
    io_close(&spool->fd);
    g_array_unref(spool->tail);
    g_free(spool);
}

static int compare_times(const void *a, const void *b)
{
    int64_t first = ((const struct spooled_request *)a)->time,
            second = ((const struct spooled_request *)b)->time;
    return (first > second) - (first < second);
}

static void reverse(struct spooled_request *requests, size_t count)
{
    for (size_t i = 0; i < count / 2; i++) {
        struct spooled_request swapped = requests[i];
        requests[i] = requests[count - 1 - i];
        requests[count - 1 - i] = swapped;
    }
}

static bool runs_backwards(const struct spool *spool)
{
    return spool->falls > 0 && spool->rises == 0;
}

static void sort_tail(struct spool *spool)
{
    if (runs_backwards(spool))
        reverse((struct spooled_request *)spool->tail->data, spool->tail->len);
    else if (spool->falls > 0)
        g_array_sort(spool->tail, compare_times); /* which is stable */
}

static int disk_failed(int status, struct error *error)
{
    return error_set(error, -status,
                     "cannot keep the trace's requests in %s: %s; set TMPDIR to a folder with room",
                     g_get_tmp_dir(), g_strerror(-status));
}

static int write_tail(struct spool *spool, struct error *error)
{
    if (spool->fd < 0) {
        g_autofree char *path = g_build_filename(g_get_tmp_dir(), "aspenfs-sim-XXXXXX", NULL);
        if ((spool->fd = g_mkstemp(path)) < 0)
            return disk_failed(-errno, error);
        g_unlink(path);
    }
    sort_tail(spool);
    int status = io_write_all(spool->fd, spool->tail->data,
                              spool->tail->len * sizeof(struct spooled_request));
    g_array_set_size(spool->tail, 0);
    return status < 0 ? disk_failed(status, error) : 0;
}

int spool_append(struct spool *spool, const struct spooled_request *request, struct error *error)
{
    if (spool->length++ > 0) {
        spool->rises += request->time > spool->latest;
        spool->falls += request->time < spool->latest;
    }
    spool->latest = request->time;
    g_array_append_vals(spool->tail, request, 1);
    return spool->tail->len == spool->run_length ? write_tail(spool, error) : 0;
}

uint64_t spool_disorder(const struct spool *spool)
{
    return spool->falls;
}

/* Returns 1 if the cursor is on a request, 0 if its run is over, or a negative errno. */
static int fill(const struct spool *spool, struct cursor *cursor, struct error *error)
{
    if (cursor->at < cursor->filled || cursor->unread == 0)
        return cursor->at < cursor->filled;
    uint64_t first = (cursor->run + 1) * spool->run_length - cursor->unread;
    cursor->at = 0;
    cursor->filled = MIN(cursor->unread, WINDOW);
    cursor->unread -= cursor->filled;
    size_t length = cursor->filled * sizeof(struct spooled_request);
    ssize_t got =
        io_read_at(spool->fd, cursor->window, length, first * sizeof(struct spooled_request));
    return got == (ssize_t)length ? 1 : disk_failed(got < 0 ? got : -EIO, error);
}

static int compare_cursors(const void *a, const void *b, void *spool)
{
    const struct cursor *first = a, *second = b;
    int by_time = compare_times(&first->window[first->at], &second->window[second->at]);
    int by_run = (first->run > second->run) - (first->run < second->run);
    return by_time ? by_time : runs_backwards(spool) ? -by_run : by_run;
}

static int merge(struct spool *spool, GSequence *queue,
                 int (*visit)(void *context, const struct spooled_request *request), void *context,
                 struct error *error)
{
    while (!g_sequence_is_empty(queue)) {
        GSequenceIter *head = g_sequence_get_begin_iter(queue);
        struct cursor *cursor = g_sequence_get(head);
        g_sequence_remove(head);
        const struct cursor *rival =
            g_sequence_is_empty(queue) ? NULL : g_sequence_get(g_sequence_get_begin_iter(queue));
        int status;
        do {
            status = visit(context, &cursor->window[cursor->at++]);
            if (status >= 0)
                status = fill(spool, cursor, error);
        } while (status > 0 && (!rival || compare_cursors(cursor, rival, spool) < 0));
        if (status < 0)
            return status;
        if (status > 0)
            g_sequence_insert_sorted(queue, cursor, compare_cursors, spool);
    }
    return 0;
}

int spool_each(struct spool *spool,
               int (*visit)(void *context, const struct spooled_request *request), void *context,
               struct error *error)
{
    if (spool->falls > 0 && !spool->sealed) {
        sort_tail(spool);
        spool->sealed = true;
    }

    uint64_t written = spool->length / spool->run_length;
    g_autofree struct cursor *cursors = g_new(struct cursor, written + 1);
    g_autofree struct spooled_request *windows = g_new(struct spooled_request, written * WINDOW);
    for (uint64_t run = 0; run < written; run++)
        cursors[run] = (struct cursor){run, spool->run_length, windows + run * WINDOW, 0, 0};
    cursors[written] = (struct cursor){written, 0, (struct spooled_request *)spool->tail->data, 0,
                                       spool->tail->len};

    g_autoptr(GSequence) queue = g_sequence_new(NULL);
    for (uint64_t run = 0; run <= written; run++) {
        int status = fill(spool, &cursors[run], error);
        if (status < 0)
            return status;
        if (status > 0)
            g_sequence_insert_sorted(queue, &cursors[run], compare_cursors, spool);
    }
    return merge(spool, queue, visit, context, error);
}
