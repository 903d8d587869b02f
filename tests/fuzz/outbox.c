/* An outbox segment that is cut short or written over. The input is where, and with what. Every
 * record that the damage spares must still be read, and sequences must stay consecutive. */
#include "metadata/journal/outbox.h"

#include <fcntl.h>
#include <inttypes.h>
#include <string.h>
#include <unistd.h>

#include "common/io.h"
#include "metadata/journal/segment.h"
#include "tests/fuzz/target.h"

#define RECORDS 6

/* What the writer made. */
static struct {
    char *directory, *path, *bytes;
    size_t length;
    uint64_t first;
    uint64_t ends[RECORDS]; /* of each frame */
} segment;

static void write_segment(void)
{
    struct outbox_writer *writer;
    segment.directory = scratch_path("outbox");
    g_assert_cmpint(outbox_writer_open(segment.directory, 0, &writer, NULL), ==, 0);
    for (unsigned i = 0; i < RECORDS; i++) {
        struct record record = {.type = RECORD_FREE, .free.inode = i};
        g_assert_cmpint(outbox_append(writer, &record, NULL), ==, 0);
        if (i == 0) {
            segment.first = record.sequence;
            segment.path = g_strdup_printf("%s/%016" PRIx64, segment.directory, segment.first);
        }
        g_free(segment.bytes);
        g_assert_true(g_file_get_contents(segment.path, &segment.bytes, &segment.length, NULL));
        segment.ends[i] = segment.length;
    }
    outbox_writer_close(writer);
}

struct progress {
    uint64_t count, pause;
    unsigned read; /* a bit for each record */
};

static bool visit(const struct outbox_entry *entry, void *context)
{
    struct progress *progress = context;
    struct record record;
    if (progress->count >= progress->pause)
        return false;
    g_assert_cmpuint(entry->first, ==, segment.first + progress->count);
    g_assert_true(entry->last == entry->first || (entry->damaged && entry->last > entry->first));
    if (progress->count < RECORDS && outbox_decode(entry, &record) &&
        record.free.inode == progress->count)
        progress->read |= 1U << progress->count;
    progress->count = entry->last + 1 - segment.first;
    return true;
}

/* Whether `input` has a sound frame, which passes for the segment's own. */
static bool has_frame(struct slice input)
{
    for (size_t at = 0; at < input.length; at++)
        if (frame_open((struct slice){(const uint8_t *)input.data + at, input.length - at},
                       &(struct slice){0}))
            return true;
    return false;
}

static void run(struct slice input)
{
    if (!segment.path)
        write_segment();
    struct progress progress = {.pause = input_choose(&input, RECORDS)};
    size_t at = input_choose(&input, 256) % (segment.length + 1);
    bool cut = input_choose(&input, 2);
    file_write(segment.path, (struct slice){segment.bytes, cut ? at : segment.length});
    auto_close int fd = open(segment.path, O_WRONLY | O_CLOEXEC);
    g_assert_cmpint(io_write_at(fd, input.data, input.length, at), ==, 0);
    unsigned spared = 0;
    bool forged = has_frame(input);
    for (unsigned i = 0; i < RECORDS; i++)
        if (segment.ends[i] <= at ||
            (!cut && !forged && i > 0 && segment.ends[i - 1] >= at + input.length))
            spared |= 1U << i;
    /* A frame at the very start renames the segment. */
    if (forged && at < segment.ends[0] &&
        memcmp(input.data, segment.bytes, MIN(input.length, segment.ends[0])) != 0)
        return;

    struct outbox_reader *reader = outbox_reader_new(segment.directory);
    g_assert_cmpint(outbox_read(reader, 0, visit, &progress, NULL), ==, 0);
    progress.pause = UINT64_MAX;
    g_assert_cmpint(outbox_read(reader, segment.first + progress.count - 1, visit, &progress, NULL),
                    ==, 0);
    g_assert_cmpuint(progress.read & spared, ==, spared);
    outbox_reader_free(reader);
}

static void sow(GPtrArray *seeds)
{
    if (!segment.path)
        write_segment();
    seed_add(seeds, "2z1");
    seed_add(seeds, "4z0rot");
    g_byte_array_append(seed_add(seeds, "001"), (const uint8_t *)segment.bytes, segment.length);
}

const struct target target_outbox = {"outbox", run, sow};
