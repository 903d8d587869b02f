/* Writing an outbox.
 *
 * Each writer opens an epoch above all that the directory and the mirror know of. The segment's
 * name is synced before any of its sequences is used, and the last segment is never deleted, so a
 * directory uses no epoch twice. A copy of the directory does, so a writer starts at a random
 * place in its epoch. */
#include "metadata/journal/outbox.h"

#include <fcntl.h>
#include <inttypes.h>
#include <string.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "common/io.h"
#include "common/log.h"
#include "metadata/journal/segment.h"

#define RESERVE_TRIES 10

/* Of the room that a segment has reserved, one part in this many is for releases. */
#define SPARE_SHARE 16

struct outbox_writer {
    char *path;
    int fd;
    uint64_t next, size;
    uint64_t reserved, spare; /* bytes of the segment; 0 where the disk reserves none */
    GByteArray *buffer;
};

/* Where the disk allows, so that files can still be deleted once it is full. */
static uint64_t reserve_room(int fd)
{
    for (off_t size = SEGMENT_SIZE; size >= 4096; size /= 2) {
        if (fallocate(fd, FALLOC_FL_KEEP_SIZE, 0, size) == 0)
            return size;
        if (errno != ENOSPC)
            break;
    }
    return 0;
}

/* Nothing is promised on the strength of this, and a reader tells what the disk has dropped. */
static void sync_segment(int fd, const char *directory)
{
    if (fd >= 0 && fdatasync(fd) < 0)
        log_warning("cannot sync a segment of %s: %s", directory, g_strerror(errno));
}

/* Syncs an earlier writer's segment, and frees what it had reserved. */
static void close_off(const char *directory, const struct segment *segment)
{
    g_autofree char *path = g_build_filename(directory, segment->name, NULL);
    auto_close int fd = open(path, O_WRONLY | O_CLOEXEC);
    if (fd >= 0 && ftruncate(fd, lseek(fd, 0, SEEK_END)) < 0)
        log_warning("cannot trim %s: %s", path, g_strerror(errno));
    sync_segment(fd, directory);
}

/* A mount must be able to start on a full disk, so that files can be deleted. It takes half of the
 * journal's reserve. btrfs hands out freed space only a moment after a sync of everything. */
static uint64_t take_reserve(const struct outbox_writer *writer, int fd)
{
    g_autofree char *path = g_build_filename(writer->path, "..", "journal", "reserve", NULL);
    auto_close int reserve = open(path, O_WRONLY | O_CLOEXEC);
    if (reserve >= 0 && ftruncate(reserve, lseek(reserve, 0, SEEK_END) / 2) < 0)
        return 0;
    uint64_t reserved = 0;
    for (unsigned tries = 0; reserved == 0 && tries < RESERVE_TRIES && syncfs(fd) == 0; tries++) {
        g_usleep(G_TIME_SPAN_MILLISECOND * 50 * tries);
        reserved = reserve_room(fd);
    }
    return reserved;
}

static int start_segment(struct outbox_writer *writer, struct error *error)
{
    g_autofree char *path = g_strdup_printf("%s/%016" PRIx64, writer->path, writer->next);
    int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (fd < 0)
        return error_from_errno(error, "cannot make %s", path);
    io_avoid_copy_on_write(fd);
    uint64_t reserved = reserve_room(fd);
    if (reserved < SEGMENT_SIZE && errno == ENOSPC && writer->fd < 0)
        reserved = take_reserve(writer, fd) ?: reserved;
    /* After a power loss, a later segment must not be there without all of this one. */
    sync_segment(writer->fd, writer->path);
    io_close(&writer->fd);
    writer->fd = fd;
    writer->size = 0;
    writer->reserved = reserved;
    writer->spare = reserved / SPARE_SHARE;
    return 0;
}

static uint64_t first_of_next_epoch(uint64_t last)
{
    /* Not the process's generator, whose state an image of a running machine would share. */
    g_autoptr(GRand) random = g_rand_new();
    uint64_t place = (uint64_t)g_rand_int(random) << 32 | g_rand_int(random);
    return ((last >> EPOCH_SHIFT) + 1) << EPOCH_SHIFT | place >> (65 - EPOCH_SHIFT);
}

int outbox_writer_open(const char *path, uint64_t applied, struct outbox_writer **out,
                       struct error *error)
{
    if (g_mkdir_with_parents(path, 0700) < 0)
        return error_from_errno(error, "cannot make %s", path);
    g_autoptr(GArray) segments = g_array_new(false, false, sizeof(struct segment));
    int status = segments_list(path, segments, error);
    if (status < 0)
        return status;
    const struct segment *last =
        segments->len ? &g_array_index(segments, struct segment, segments->len - 1) : NULL;
    if (last)
        close_off(path, last);

    struct outbox_writer *writer = g_new(struct outbox_writer, 1);
    *writer = (struct outbox_writer){
        .path = g_strdup(path),
        .fd = -1,
        .next = first_of_next_epoch(MAX(last ? last->first : 0, applied)),
        .buffer = g_byte_array_new(),
    };
    status = start_segment(writer, error) ?: io_sync_directory(path, error);
    if (status < 0)
        outbox_writer_close(writer);
    else
        *out = writer;
    return status;
}

void outbox_writer_close(struct outbox_writer *writer)
{
    if (!writer)
        return;
    sync_segment(writer->fd, writer->path);
    io_close(&writer->fd);
    g_byte_array_unref(writer->buffer);
    g_free(writer->path);
    g_free(writer);
}

/* Whether other programs may be waiting for it. A deferred token is part of a claim's release. */
static bool is_release(const struct record *record)
{
    return record->type == RECORD_RELEASE || record->type == RECORD_RECALL ||
           record->type == RECORD_UNMOUNT || (record->type == RECORD_TOKEN && record->deferred) ||
           (record->type == RECORD_LOCK && record->lock.lock.kind == LOCK_NONE);
}

/* Sees to it that the spare room is still there after `length` more bytes. */
static int keep_spare_room(struct outbox_writer *writer, size_t length)
{
    uint64_t needed = writer->size + length + writer->spare;
    if (writer->spare == 0 || needed <= writer->reserved)
        return 0;
    needed += writer->spare;
    if (fallocate(writer->fd, FALLOC_FL_KEEP_SIZE, 0, needed) < 0)
        return -errno;
    writer->reserved = needed;
    return 0;
}

static int write_frame(struct outbox_writer *writer)
{
    int status = io_write_at(writer->fd, writer->buffer->data, writer->buffer->len, writer->size);
    /* What is left of it could outlast a shorter frame, and pass for damage. */
    if (status < 0 && ftruncate(writer->fd, writer->size) == 0)
        writer->reserved = MIN(writer->reserved, writer->size);
    return status;
}

/* On a full disk the present segment goes on, since a new one would have no spare room. */
static bool should_start_segment(const struct outbox_writer *writer)
{
    struct statvfs disk;
    return writer->size >= SEGMENT_SIZE && (fstatvfs(writer->fd, &disk) < 0 || disk.f_blocks == 0 ||
                                            disk.f_bavail * disk.f_frsize >= writer->spare);
}

int outbox_append(struct outbox_writer *writer, struct record *record, struct error *error)
{
    int status = should_start_segment(writer) ? start_segment(writer, error) : 0;
    if (status < 0 && !is_release(record))
        return status;

    GByteArray *buffer = g_byte_array_set_size(writer->buffer, sizeof(struct frame_header));
    record->sequence = writer->next;
    record_encode(buffer, record);
    struct frame_header header =
        frame_header_of((struct slice){buffer->data + sizeof header, buffer->len - sizeof header});
    memcpy(buffer->data, &header, sizeof header);

    status = (is_release(record) ? 0 : keep_spare_room(writer, buffer->len)) ?: write_frame(writer);
    if (status < 0)
        return error_set(error, -status, "cannot write to %s: %s", writer->path,
                         g_strerror(-status));
    writer->size += buffer->len;
    writer->next++;
    return 0;
}
