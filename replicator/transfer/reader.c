/* The mount's request `fetch`, and reading ahead of it. */
#include <inttypes.h>
#include <string.h>

#include "replicator/transfer/internal.h"

#define ANSWER_TIME (900 * MILLISECOND)

/* The mount is heard from only when it misses, so read-ahead is long: the fetcher's window, not
 * this, keeps the link from being flooded. It grows with how far the reader has come. */
#define AHEAD_GROWTH 4
#define AHEAD_LIMIT 512

/* Requests of one reader may overtake each other by this many blocks: the kernel has two windows of
 * its own read-ahead under way. */
#define COURSE_SLACK 32

/* A reader that has come this far is waiting for the link, not for a round trip. It keeps to the
 * window, so that small reads find a short queue. */
#define STREAM_BLOCKS 32

static bool parse_checksum(const char *text, struct checksum *checksum)
{
    if (strlen(text) != 2 * sizeof checksum->bytes)
        return false;
    for (size_t i = 0; i < sizeof checksum->bytes; i++) {
        int high = g_ascii_xdigit_value(text[2 * i]);
        int low = g_ascii_xdigit_value(text[2 * i + 1]);
        if (high < 0 || low < 0)
            return false;
        checksum->bytes[i] = high << 4 | low;
    }
    return true;
}

static int parse_need(const struct control_call *call, struct need **out, struct error *error)
{
    json_int_t inode, number, size, first, count;
    const char *root;
    int status =
        control_call_unpack(call, error, "{sI sI ss sI sI sI}", "inode", &inode, "number", &number,
                            "root", &root, "size", &size, "first", &first, "count", &count);
    if (status < 0)
        return status;
    struct version version = {.number = number, .size = size, .bytes = size};
    if (!parse_checksum(root, &version.root) || size < 0 || first < 0 || count < 0)
        return error_set(error, EINVAL, "fetch: the root, the size or the range is malformed");
    struct need *need = *out = need_new(NEED_READ, RANK_WAITED, inode, &version);
    need->first = MIN((uint64_t)first, block_count(size));
    need->end = MIN(need->first + count, block_count(size));
    return 0;
}

static int word_failure(uint64_t inode, int status, struct error *error)
{
    const char *reason = status == -ESTALE   ? "it has a newer version"
                         : status == -ENOSPC ? "the store has no room for it"
                                             : "no node that answers has a good copy";
    return error_set(error, -status, "cannot fetch inode %" PRIu64 ": %s", inode, reason);
}

int reader_fetch(void *context, struct control_call *call, struct error *error)
{
    struct need *need = NULL;
    int status = parse_need(call, &need, error);
    if (!need)
        return status;
    uint64_t inode = need->inode;
    struct ticket *ticket = fetcher_submit(context, need);
    struct deadline deadline = deadline_in(ANSWER_TIME);
    uint64_t progress = 0;
    do
        status = ticket_wait(ticket, &progress, deadline);
    while (status > 0 && !deadline_passed(deadline));
    ticket_abandon(ticket);
    /* The mount will ask again, and so wait for the replicator that follows this one. */
    if (status > 0 || status == -ECANCELED)
        call->reply = json_pack("{sb sI}", "done", false, "progress", (json_int_t)progress);
    else if (status == 0)
        call->reply = json_pack("{sb}", "done", true);
    return call->reply ? 0 : word_failure(inode, status, error);
}

/* The course that this read continues, or NULL. */
static struct course *find_course(struct file *file, const struct need *read)
{
    for (size_t i = 0; i < COURSE_COUNT; i++) {
        struct course *course = &file->courses[i];
        if (course->ahead > 0 && read->first + COURSE_SLACK >= course->last &&
            read->first >= course->start && read->first <= course->ahead)
            return course;
    }
    return NULL;
}

static void read_ahead(struct fetcher *fetcher, struct file *file, struct course *course,
                       const struct need *read)
{
    /* In a small store, blocks fetched too early would be shed before they are read. */
    struct store_usage usage = store_usage(fetcher->node->store);
    uint64_t limit = (usage.used + usage.room) / BLOCK_SIZE / 16;
    uint64_t span = (read->end - course->start) * AHEAD_GROWTH;
    if (course->start == 0)
        span = MAX(span, 2 * FIRST_BLOCKS);
    span = MIN(span, MIN(limit, AHEAD_LIMIT));
    uint64_t first = course->ahead = MAX(course->ahead, read->end);
    uint64_t blocks = block_count(read->version.size);
    uint64_t end = MIN(read->end + span, blocks);
    if (end <= first || (end - first < span / 4 && end < blocks))
        return;
    struct need *need = need_new(NEED_AHEAD, RANK_AHEAD, read->inode, &read->version);
    need->first = first;
    need->end = course->ahead = end;
    fetcher_count_busy(fetcher, need->inode, 1);
    file_add_need(fetcher, file, need);
}

/* Reads go first, so they can overtake their own read-ahead. Left to run later, that would fetch
 * again what has been read and shed. */
static void drop_overtaken(struct fetcher *fetcher, struct file *file, const struct course *course)
{
    for (GList *link = file->needs.head, *next; link; link = next) {
        struct need *need = link->data;
        next = link->next;
        if (need->kind == NEED_AHEAD && need->first >= course->start && need->end <= course->last) {
            g_queue_delete_link(&file->needs, link);
            need_finish(fetcher, need, 0);
        }
    }
}

void reader_look_ahead(struct fetcher *fetcher, struct file *file, struct need *read)
{
    if (read->end <= read->first || store_is_overdrawn(fetcher->node->store))
        return;
    struct course *course = find_course(file, read);
    bool moving = course ? read->first > course->last : read->first == 0;
    if (!course) {
        course = &file->courses[file->next_course++ % COURSE_COUNT];
        *course = (struct course){read->first, read->first, read->end};
    }
    course->last = MAX(course->last, read->first);
    drop_overtaken(fetcher, file, course);
    if (moving)
        read_ahead(fetcher, file, course, read);
    if (read->first >= course->start + STREAM_BLOCKS)
        read->rank = RANK_AHEAD;
}
