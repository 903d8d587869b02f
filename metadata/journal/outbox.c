/* A segment is named by its first sequence, in hex, and holds frames with consecutive sequences.
 * A frame that does not check out ends its segment: it is being written, or was torn.
 *
 * Each writer opens an epoch, the high bits of its sequences. The segment's name is synced before
 * any of them is used, and the last segment is never deleted, so no epoch is used twice. */
#include "metadata/journal/outbox.h"

#include <fcntl.h>
#include <inttypes.h>
#include <string.h>
#include <unistd.h>

#include "common/io.h"
#include "common/log.h"
#include "common/order.h"

#define FORMAT 1
#define SEGMENT_SIZE (1 << 20)
#define EPOCH_SHIFT 40
#define READ_SIZE (64 * 1024)

struct frame {
    uint8_t format;
    uint8_t check[7];  /* of the record */
    uint8_t length[4]; /* little-endian */
};

static char *segment_path(const char *directory, uint64_t first)
{
    return g_strdup_printf("%s/%016" PRIx64, directory, first);
}

/* Their first sequences, in order. */
static GArray *list_segments(const char *path)
{
    GArray *segments = g_array_new(false, false, sizeof(uint64_t));
    g_autoptr(GDir) directory = g_dir_open(path, 0, NULL);
    uint64_t first;
    for (const char *name; directory && (name = g_dir_read_name(directory));)
        if (g_ascii_string_to_unsigned(name, 16, 1, UINT64_MAX, &first, NULL))
            g_array_append_val(segments, first);
    g_array_sort(segments, by_number);
    return segments;
}

struct outbox_writer {
    char *path;
    int fd;
    uint64_t next, size;
    GByteArray *buffer;
};

/* Where the disk allows, so that files can still be deleted once it is full. */
static void reserve_room(int fd)
{
    for (off_t size = SEGMENT_SIZE; size >= 4096; size /= 2)
        if (fallocate(fd, FALLOC_FL_KEEP_SIZE, 0, size) == 0 || errno != ENOSPC)
            return;
}

/* Syncs an earlier writer's segment, and frees what it had reserved. */
static void close_off(const char *directory, uint64_t first)
{
    g_autofree char *path = segment_path(directory, first);
    auto_close int fd = open(path, O_WRONLY | O_CLOEXEC);
    if (fd >= 0 && ftruncate(fd, lseek(fd, 0, SEEK_END)) < 0)
        log_warning("cannot trim %s: %s", path, g_strerror(errno));
    fdatasync(fd);
}

static int start_segment(struct outbox_writer *writer, struct error *error)
{
    g_autofree char *path = segment_path(writer->path, writer->next);
    int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    if (fd < 0)
        return error_from_errno(error, "cannot make %s", path);
    reserve_room(fd);
    /* After a power loss, a later segment must not be there without all of this one. */
    if (writer->fd >= 0)
        fdatasync(writer->fd);
    io_close(&writer->fd);
    writer->fd = fd;
    writer->size = 0;
    return 0;
}

int outbox_writer_open(const char *path, uint64_t applied, struct outbox_writer **out,
                       struct error *error)
{
    if (g_mkdir_with_parents(path, 0700) < 0)
        return error_from_errno(error, "cannot make %s", path);
    g_autoptr(GArray) segments = list_segments(path);
    uint64_t last = segments->len ? g_array_index(segments, uint64_t, segments->len - 1) : 0;
    if (last)
        close_off(path, last);

    struct outbox_writer *writer = g_new(struct outbox_writer, 1);
    *writer = (struct outbox_writer){
        .path = g_strdup(path),
        .fd = -1,
        .next = ((MAX(last, applied) >> EPOCH_SHIFT) + 1) << EPOCH_SHIFT,
        .buffer = g_byte_array_new(),
    };
    int status = start_segment(writer, error);
    if (status < 0 || (status = io_sync_directory(path, error)) < 0) {
        outbox_writer_close(writer);
        return status;
    }
    *out = writer;
    return 0;
}

void outbox_writer_close(struct outbox_writer *writer)
{
    if (!writer)
        return;
    if (writer->fd >= 0)
        fdatasync(writer->fd);
    io_close(&writer->fd);
    g_byte_array_unref(writer->buffer);
    g_free(writer->path);
    g_free(writer);
}

static struct frame frame_of(struct slice record)
{
    struct frame frame = {.format = FORMAT};
    uint32_t length = GUINT32_TO_LE(record.length);
    memcpy(frame.check, checksum_of(record.data, record.length).bytes, sizeof frame.check);
    memcpy(frame.length, &length, sizeof length);
    return frame;
}

int outbox_append(struct outbox_writer *writer, struct record *record, struct error *error)
{
    int status;
    if (writer->size >= SEGMENT_SIZE && (status = start_segment(writer, error)) < 0)
        return status;

    GByteArray *buffer = g_byte_array_set_size(writer->buffer, sizeof(struct frame));
    record->sequence = writer->next;
    record_encode(buffer, record);
    struct frame frame =
        frame_of((struct slice){buffer->data + sizeof frame, buffer->len - sizeof frame});
    memcpy(buffer->data, &frame, sizeof frame);

    /* What a failed write leaves does not check out, and the next one goes over it. */
    if ((status = io_write_at(writer->fd, buffer->data, buffer->len, writer->size)) < 0)
        return error_set(error, -status, "cannot write to %s: %s", writer->path,
                         g_strerror(-status));
    writer->size += buffer->len;
    writer->next++;
    return 0;
}

struct outbox_reader {
    char *path;
    int fd;           /* of the current segment, or -1 */
    uint64_t segment; /* its first sequence */
    uint64_t next;    /* the sequence of the frame at `offset` */
    uint64_t offset;
    uint64_t passed; /* the last sequence behind the reader */
    GByteArray *buffer;
};

struct outbox_reader *outbox_reader_new(const char *path)
{
    struct outbox_reader *reader = g_new(struct outbox_reader, 1);
    *reader =
        (struct outbox_reader){.path = g_strdup(path), .fd = -1, .buffer = g_byte_array_new()};
    return reader;
}

void outbox_reader_free(struct outbox_reader *reader)
{
    if (!reader)
        return;
    io_close(&reader->fd);
    g_byte_array_unref(reader->buffer);
    g_free(reader->path);
    g_free(reader);
}

/* The length of the frame at the start of `bytes`, which may hold only part of it; 0 if none. */
static size_t frame_length(const uint8_t *bytes, size_t available)
{
    uint32_t length;
    if (available < sizeof(struct frame))
        return 0;
    memcpy(&length, bytes + offsetof(struct frame, length), sizeof length);
    length = GUINT32_FROM_LE(length);
    return length <= RECORD_LIMIT ? sizeof(struct frame) + length : 0;
}

/* Reads to the end of the current segment. Returns 1 if the visitor stopped it first. */
static int read_segment(struct outbox_reader *reader, uint64_t after, outbox_visitor *visit,
                        void *context)
{
    for (size_t wanted = READ_SIZE;;) {
        uint8_t *bytes = g_byte_array_set_size(reader->buffer, wanted)->data;
        ssize_t count = io_read_at(reader->fd, bytes, wanted, reader->offset);
        if (count < 0)
            return count;
        size_t left = count, length;
        for (; (length = frame_length(bytes, left)) && length <= left;
             bytes += length, left -= length) {
            struct slice record = {bytes + sizeof(struct frame), length - sizeof(struct frame)};
            struct frame expected = frame_of(record);
            if (memcmp(bytes, &expected, sizeof expected) != 0)
                return 0;
            if (reader->next > after && !visit(reader->next, record, context))
                return 1;
            reader->passed = reader->next++;
            reader->offset += length;
        }
        if ((size_t)count < wanted || (length == 0 && left >= sizeof(struct frame)))
            return 0;
        wanted = MAX(READ_SIZE, length);
    }
}

int outbox_read(struct outbox_reader *reader, uint64_t after, outbox_visitor *visit, void *context,
                struct error *error)
{
    if (after < reader->passed) {
        io_close(&reader->fd);
        reader->segment = reader->passed = 0;
    }
    /* Listed first: a segment that has a successor in this list is read to its true end. */
    g_autoptr(GArray) segments = list_segments(reader->path);
    const uint64_t *firsts = (const uint64_t *)segments->data;
    for (unsigned i = 0; i < segments->len; i++) {
        if (firsts[i] < reader->segment || (i + 1 < segments->len && firsts[i + 1] - 1 <= after))
            continue;
        if (firsts[i] != reader->segment || reader->fd < 0) {
            g_autofree char *path = segment_path(reader->path, firsts[i]);
            io_close(&reader->fd);
            reader->segment = reader->next = firsts[i];
            reader->offset = 0;
            reader->fd = open(path, O_RDONLY | O_CLOEXEC);
            if (reader->fd < 0 && errno == ENOENT)
                continue; /* trimmed meanwhile */
            if (reader->fd < 0)
                return error_from_errno(error, "cannot read %s", path);
        }
        int status = read_segment(reader, after, visit, context);
        if (status < 0) {
            /* It may be replaced by a good copy. */
            io_close(&reader->fd);
            return error_set(error, -status, "cannot read %s: %s", reader->path,
                             g_strerror(-status));
        }
        if (status > 0)
            break;
    }
    return 0;
}

static bool stop_at_first(uint64_t sequence G_GNUC_UNUSED, struct slice record G_GNUC_UNUSED,
                          void *context G_GNUC_UNUSED)
{
    return false;
}

/* Whether a finished segment has a record above `applied`, or cannot be shown to have none. */
static bool has_unapplied(const char *path, uint64_t first, uint64_t applied)
{
    g_autoptr(GByteArray) buffer = g_byte_array_new();
    auto_close int fd = open(path, O_RDONLY | O_CLOEXEC);
    struct outbox_reader reader = {.fd = fd, .next = first, .buffer = buffer};
    return fd < 0 || read_segment(&reader, applied, stop_at_first, NULL) != 0;
}

void outbox_trim(const char *path, uint64_t applied)
{
    g_autoptr(GArray) segments = list_segments(path);
    const uint64_t *firsts = (const uint64_t *)segments->data;
    for (unsigned i = 0; i + 1 < segments->len; i++) {
        g_autofree char *segment = segment_path(path, firsts[i]);
        if (firsts[i + 1] - 1 > applied && has_unapplied(segment, firsts[i], applied))
            return;
        /* The successor's name keeps the epoch in use. */
        if (io_sync_directory(path, NULL) == 0)
            unlink(segment);
    }
}
