#include "metadata/journal/segment.h"

#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>

#include "common/io.h"
#include "common/order.h"

#define FORMAT 1
#define HEADER_SIZE sizeof(struct frame_header)
#define SEGMENT_LIMIT (4 * SEGMENT_SIZE)
#define SECTOR_SIZE 512

struct frame_header frame_header_of(struct slice record)
{
    struct frame_header header = {.format = FORMAT};
    uint32_t length = GUINT32_TO_LE(record.length);
    memcpy(header.check, checksum_of(record.data, record.length).bytes, sizeof header.check);
    memcpy(header.length, &length, sizeof length);
    return header;
}

static struct slice slice_from(struct slice bytes, size_t offset)
{
    return (struct slice){(const uint8_t *)bytes.data + offset, bytes.length - offset};
}

size_t frame_length(struct slice bytes)
{
    uint32_t length;
    if (bytes.length < HEADER_SIZE)
        return 0;
    memcpy(&length, slice_from(bytes, offsetof(struct frame_header, length)).data, sizeof length);
    length = GUINT32_FROM_LE(length);
    return length > 0 && length <= RECORD_LIMIT ? HEADER_SIZE + length : 0;
}

bool frame_open(struct slice bytes, struct slice *record)
{
    size_t length = frame_length(bytes);
    if (length == 0 || length > bytes.length || *(const uint8_t *)bytes.data != FORMAT)
        return false;
    *record = slice_from((struct slice){bytes.data, length}, HEADER_SIZE);
    struct frame_header expected = frame_header_of(*record);
    return memcmp(bytes.data, &expected, HEADER_SIZE) == 0;
}

static bool starts_with_record(struct slice bytes, uint64_t *sequence)
{
    struct slice encoded;
    struct record record;
    if (!frame_open(bytes, &encoded) || !record_decode(encoded, &record))
        return false;
    *sequence = record.sequence;
    return true;
}

/* Whether `offset` bytes can have held the frames from `expected` up to `sequence`. A user can put
 * a frame inside a record, but cannot guess a sequence that passes this. */
static bool can_follow(uint64_t expected, size_t offset, uint64_t sequence)
{
    return sequence >= expected && sequence - expected <= offset / HEADER_SIZE;
}

bool frame_find(struct slice bytes, uint64_t expected, size_t *offset, uint64_t *sequence)
{
    for (*offset = 0; *offset + HEADER_SIZE < bytes.length; ++*offset)
        if (starts_with_record(slice_from(bytes, *offset), sequence) &&
            can_follow(expected, *offset, *sequence))
            return true;
    return false;
}

/* A sector that never reached the disk reads as zeroes. */
static bool has_blank_sector(struct slice tail, uint64_t offset)
{
    const uint8_t *bytes = tail.data;
    size_t used = tail.length;
    while (used > 0 && bytes[used - 1] == 0)
        used--;
    return used == 0 ||
           (offset + used - 1) / SECTOR_SIZE < (offset + tail.length - 1) / SECTOR_SIZE;
}

bool frame_was_whole(struct slice tail, uint64_t offset)
{
    if (tail.length <= HEADER_SIZE)
        return false;
    const struct frame_header *found = tail.data;
    struct frame_header fitting = frame_header_of(slice_from(tail, HEADER_SIZE));
    size_t length = frame_length(tail);
    if (memcmp(found->check, fitting.check, sizeof fitting.check) == 0)
        return true;
    return found->format == FORMAT && length > 0 && length <= tail.length &&
           !has_blank_sector(tail, offset);
}

int segment_read_rest(int fd, uint64_t offset, GByteArray *out)
{
    struct stat file;
    if (fstat(fd, &file) < 0)
        return -errno;
    size_t length = CLAMP(file.st_size - (off_t)offset, 0, SEGMENT_LIMIT);
    ssize_t count = io_read_at(fd, g_byte_array_set_size(out, length)->data, length, offset);
    g_byte_array_set_size(out, MAX(count, 0));
    return MIN(count, 0);
}

/* Corrects `*first` by the first record. If that is damaged, a later one may bear `*first` out. */
static bool verify_first(const char *path, uint64_t *first)
{
    uint8_t start[SECTOR_SIZE];
    auto_close int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    ssize_t count = fd < 0 ? 0 : io_read_at(fd, start, sizeof start, 0);
    if (count <= 0 || starts_with_record((struct slice){start, count}, first))
        return count > 0;
    g_autoptr(GByteArray) all = g_byte_array_new();
    return segment_read_rest(fd, 0, all) == 0 &&
           (starts_with_record(slice_of_array(all), first) ||
            (*first && frame_find(slice_of_array(all), *first, &(size_t){0}, &(uint64_t){0})));
}

/* The first sequence is 0 if the file is no segment. */
static struct segment identify(const char *directory, const char *name)
{
    struct segment segment = {0};
    g_strlcpy(segment.name, name, sizeof segment.name);
    /* A name so high that it leaves few epochs is damaged. */
    g_ascii_string_to_unsigned(name, 16, 1, INT64_MAX, &segment.first, NULL);
    g_autofree char *path = g_build_filename(directory, name, NULL);
    segment.verified = verify_first(path, &segment.first);
    return segment;
}

static const struct segment *find_verified(const GArray *segments, const char *name)
{
    for (unsigned i = 0; i < segments->len; i++) {
        const struct segment *segment = &g_array_index(segments, struct segment, i);
        if (segment->verified && strcmp(segment->name, name) == 0)
            return segment;
    }
    return NULL;
}

int segments_list(const char *path, GArray *segments, struct error *error)
{
    g_autoptr(GArray) known = g_array_copy(segments);
    g_array_set_size(segments, 0);
    g_autoptr(GDir) directory = g_dir_open(path, 0, NULL);
    if (!directory)
        return errno == ENOENT ? 0 : error_from_errno(error, "cannot list %s", path);
    for (const char *name; (name = g_dir_read_name(directory));) {
        const struct segment *old = find_verified(known, name);
        struct segment segment = old ? *old : identify(path, name);
        if (segment.first)
            g_array_append_val(segments, segment);
    }
    g_array_sort(segments, by_number);
    return 0;
}
