#include "replicator/demand/history/access.h"

#define ACCESS_FORMAT 1

/* The first number of an access holds its kind, and which fields need no bytes. */
enum {
    KIND_MASK = 3,
    SAME_DIRECTORY = 4,
    FOLLOWS_LAST = 8,
    SINGLE = 16,
    EVERY_FLAG = 31,
};

static void encode_step(GByteArray *out, uint64_t from, uint64_t to)
{
    encode_signed(out, (int64_t)(to - from));
}

static uint64_t decode_step(struct decoder *in, uint64_t from)
{
    return from + (uint64_t)decode_signed(in);
}

static void encode_access(GByteArray *out, const struct access *last, const struct access *access)
{
    unsigned flags = access->kind | (access->directory == last->directory ? SAME_DIRECTORY : 0) |
                     (access->previous == last->file ? FOLLOWS_LAST : 0) |
                     (access->count == 1 ? SINGLE : 0);
    encode_number(out, flags);
    encode_step(out, last->time, access->time);
    encode_step(out, last->file, access->file);
    encode_number(out, access->size);
    if (!(flags & SAME_DIRECTORY))
        encode_step(out, last->directory, access->directory);
    if (!(flags & FOLLOWS_LAST))
        encode_number(out, access->previous);
    if (!(flags & SINGLE))
        encode_number(out, access->count);
}

static struct access decode_access(struct decoder *in, const struct access *last)
{
    unsigned flags = decode_number(in, EVERY_FLAG);
    struct access access = {.kind = flags & KIND_MASK};
    access.time = (int64_t)decode_step(in, last->time);
    access.file = decode_step(in, last->file);
    access.size = decode_number(in, INT64_MAX);
    access.directory = flags & SAME_DIRECTORY ? last->directory : decode_step(in, last->directory);
    access.previous = flags & FOLLOWS_LAST ? last->file : decode_number(in, UINT64_MAX);
    access.count = flags & SINGLE ? 1 : decode_number(in, ACCESS_COUNT_LIMIT);
    if (access.kind > ACCESS_REWRITE || access.file == 0 || access.count == 0 || access.time < 0)
        in->failed = true;
    return access;
}

void accesses_encode(GByteArray *out, const struct access *accesses, size_t count)
{
    g_assert(count <= ACCESS_BATCH_LIMIT);
    const struct access none = {0};
    encode_number(out, ACCESS_FORMAT);
    encode_number(out, count);
    for (size_t i = 0; i < count; i++)
        encode_access(out, i > 0 ? &accesses[i - 1] : &none, &accesses[i]);
}

bool accesses_decode(struct slice bytes, GArray *accesses)
{
    struct decoder in = decoder_of(bytes);
    if (decode_number(&in, ACCESS_FORMAT) != ACCESS_FORMAT)
        return false;

    unsigned length = accesses->len;
    struct access last = {0};
    for (size_t left = decode_number(&in, ACCESS_BATCH_LIMIT); left > 0 && !in.failed; left--) {
        last = decode_access(&in, &last);
        g_array_append_val(accesses, last);
    }
    if (!decoder_finished(&in))
        g_array_set_size(accesses, length);
    return decoder_finished(&in);
}

uint64_t marks_get(const struct marks *marks, uint32_t node)
{
    for (unsigned i = 0; i < marks->count; i++)
        if (marks->list[i].node == node)
            return marks->list[i].serial;
    return 0;
}

bool marks_raise(struct marks *marks, uint32_t node, uint64_t serial)
{
    unsigned i = 0;
    while (i < marks->count && marks->list[i].node != node)
        i++;
    if (i == MARKS_LIMIT)
        return false;
    if (i == marks->count)
        marks->list[marks->count++] = (struct mark){.node = node};
    marks->list[i].serial = MAX(marks->list[i].serial, serial);
    return true;
}

void encode_marks(GByteArray *out, const struct marks *marks)
{
    encode_number(out, marks->count);
    for (unsigned i = 0; i < marks->count; i++) {
        encode_number(out, marks->list[i].node);
        encode_number(out, marks->list[i].serial);
    }
}

void decode_marks(struct decoder *in, struct marks *marks)
{
    marks->count = 0;
    for (size_t left = decode_number(in, MARKS_LIMIT); left > 0 && !in->failed; left--) {
        uint32_t node = decode_number(in, INT32_MAX);
        marks_raise(marks, node, decode_number(in, INT64_MAX));
    }
}
