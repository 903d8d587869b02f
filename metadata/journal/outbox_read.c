/* Reading an outbox, and deleting what is done with.
 *
 * Bytes that do not check out are damage if a sound frame follows them, whose sequence tells how
 * many records they were. So are the sequences between two segments of one epoch. At the very end
 * of an epoch they are damage only if they look like a whole frame. */
#include <fcntl.h>
#include <unistd.h>

#include "common/io.h"
#include "metadata/journal/outbox.h"
#include "metadata/journal/segment.h"

#define READ_SIZE (64 * 1024)

struct outbox_reader {
    char *path;
    GArray *segments;
    int fd;           /* of the current segment, or -1 */
    uint64_t segment; /* its first sequence */
    uint64_t next;    /* the sequence of the frame at `offset` */
    uint64_t offset;
    uint64_t passed; /* the last sequence behind the reader */
    GByteArray *buffer;
};

/* One call of outbox_read(). */
struct pass {
    uint64_t after;
    outbox_visitor *visit;
    void *context;
    bool stopped; /* by the visitor */
};

struct outbox_reader *outbox_reader_new(const char *path)
{
    struct outbox_reader *reader = g_new(struct outbox_reader, 1);
    *reader = (struct outbox_reader){.path = g_strdup(path),
                                     .segments = g_array_new(false, false, sizeof(struct segment)),
                                     .fd = -1,
                                     .buffer = g_byte_array_new()};
    return reader;
}

void outbox_reader_free(struct outbox_reader *reader)
{
    if (!reader)
        return;
    io_close(&reader->fd);
    g_byte_array_unref(reader->buffer);
    g_array_unref(reader->segments);
    g_free(reader->path);
    g_free(reader);
}

bool outbox_decode(const struct outbox_entry *entry, struct record *record)
{
    return !entry->damaged && record_decode(entry->bytes, record);
}

bool outbox_same_epoch(uint64_t one, uint64_t other)
{
    return one >> EPOCH_SHIFT == other >> EPOCH_SHIFT;
}

/* Offers the entry that comes next and takes `span` bytes, and moves past it unless refused. */
static bool offer(struct outbox_reader *reader, struct pass *pass, struct outbox_entry entry,
                  size_t span)
{
    entry.first = MAX(reader->next, pass->after + 1);
    pass->stopped = entry.last >= entry.first && !pass->visit(&entry, pass->context);
    if (pass->stopped)
        return false;
    reader->passed = entry.last;
    reader->next = entry.last + 1;
    reader->offset += span;
    return true;
}

/* Reads until the visitor stops it, or no sound frame is next. Returns 1 if other bytes are. */
static int read_sound_frames(struct outbox_reader *reader, struct pass *pass)
{
    for (size_t wanted = READ_SIZE;;) {
        uint8_t *start = g_byte_array_set_size(reader->buffer, wanted)->data;
        ssize_t count = io_read_at(reader->fd, start, wanted, reader->offset);
        if (count < 0)
            return count;
        struct slice rest = {start, count}, record;
        while (frame_open(rest, &record)) {
            size_t span = frame_length(rest);
            if (!offer(reader, pass, (struct outbox_entry){.last = reader->next, .bytes = record},
                       span))
                return 0;
            rest = (struct slice){(const uint8_t *)rest.data + span, rest.length - span};
        }
        if ((size_t)count < wanted || (rest.data == start && frame_length(rest) <= wanted))
            return rest.length > 0;
        wanted = MAX(READ_SIZE, frame_length(rest));
    }
}

/* Returns 1 if there is more to read behind the damage. */
static int pass_over_damage(struct outbox_reader *reader, struct pass *pass)
{
    int status = segment_read_rest(reader->fd, reader->offset, reader->buffer);
    if (status < 0)
        return status;
    struct slice rest = slice_of_array(reader->buffer);
    size_t span;
    uint64_t following;
    if (!frame_find(rest, reader->next, &span, &following)) {
        if (!frame_was_whole(rest, reader->offset))
            return 0;
        span = rest.length;
        following = reader->next + 1;
    }
    /* A frame that was being written a moment ago makes this an entry of no records. */
    struct outbox_entry damage = {.last = following - 1, .damaged = true};
    if (span > sizeof(struct frame_header))
        damage.bytes = (struct slice){reader->buffer->data + sizeof(struct frame_header),
                                      span - sizeof(struct frame_header)};
    return offer(reader, pass, damage, span);
}

static int read_segment(struct outbox_reader *reader, struct pass *pass)
{
    int status;
    while ((status = read_sound_frames(reader, pass)) > 0 &&
           (status = pass_over_damage(reader, pass)) > 0)
        continue;
    return status;
}

/* -ENOENT if it has been trimmed meanwhile. */
static int enter(struct outbox_reader *reader, const struct segment *segment)
{
    if (segment->first == reader->segment && reader->fd >= 0)
        return 0;
    g_autofree char *path = g_build_filename(reader->path, segment->name, NULL);
    io_close(&reader->fd);
    reader->segment = reader->next = segment->first;
    reader->offset = 0;
    reader->fd = open(path, O_RDONLY | O_CLOEXEC);
    return reader->fd < 0 ? -errno : 0;
}

/* Whether `next` takes up exactly where the segment before it should end. */
static bool continues(const struct segment *segment, const struct segment *next)
{
    return next->verified && outbox_same_epoch(segment->first, next->first);
}

static bool is_behind(const struct segment *next, uint64_t after)
{
    return next->verified && next->first - 1 <= after;
}

int outbox_read(struct outbox_reader *reader, uint64_t after, outbox_visitor *visit, void *context,
                struct error *error)
{
    if (after < reader->passed) {
        io_close(&reader->fd);
        reader->segment = reader->passed = 0;
    }
    /* Listed first: a segment that has a successor in this list is read to its true end. */
    int status = segments_list(reader->path, reader->segments, error);
    if (status < 0)
        return status;
    struct pass pass = {after, visit, context, false};
    for (unsigned i = 0; i < reader->segments->len && !pass.stopped; i++) {
        const struct segment *segment = &g_array_index(reader->segments, struct segment, i);
        const struct segment *next = i + 1 < reader->segments->len ? segment + 1 : NULL;
        if (segment->first < reader->segment || (next && is_behind(next, after)))
            continue;
        status = enter(reader, segment) ?: read_segment(reader, &pass);
        if (status < 0 && status != -ENOENT) {
            /* It may be replaced by a good copy. */
            io_close(&reader->fd);
            return error_set(error, -status, "cannot read %s/%s: %s", reader->path, segment->name,
                             g_strerror(-status));
        }
        if (status == 0 && !pass.stopped && next && continues(segment, next) &&
            reader->next < next->first)
            offer(reader, &pass, (struct outbox_entry){.last = next->first - 1, .damaged = true},
                  0);
    }
    return 0;
}

int outbox_read_once(const char *path, uint64_t after, outbox_visitor *visit, void *context,
                     struct error *error)
{
    struct outbox_reader *reader = outbox_reader_new(path);
    int status = outbox_read(reader, after, visit, context, error);
    outbox_reader_free(reader);
    return status;
}

static bool stop_at_first(const struct outbox_entry *entry G_GNUC_UNUSED,
                          void *context G_GNUC_UNUSED)
{
    return false;
}

static bool is_done_with(struct outbox_reader *reader, const struct segment *segment,
                         uint64_t applied)
{
    const struct segment *next = segment + 1;
    struct pass pass = {applied, stop_at_first, NULL, false};
    return is_behind(next, applied) ||
           (!continues(segment, next) &&
            (enter(reader, segment) ?: read_segment(reader, &pass)) == 0 && !pass.stopped);
}

void outbox_trim(const char *path, uint64_t applied)
{
    struct outbox_reader *reader = outbox_reader_new(path);
    segments_list(path, reader->segments, NULL);
    for (unsigned i = 0; i + 1 < reader->segments->len; i++) {
        const struct segment *segment = &g_array_index(reader->segments, struct segment, i);
        g_autofree char *file = g_build_filename(path, segment->name, NULL);
        /* The successor's name keeps the epoch in use. */
        if (!is_done_with(reader, segment, applied) || io_sync_directory(path, NULL) < 0)
            break;
        unlink(file);
    }
    outbox_reader_free(reader);
}
