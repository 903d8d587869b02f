/* An outbox segment that is cut short or written over. The input is where, and with what. Every
 * record before the damage must still be read, and sequences must stay consecutive. */
#include "metadata/journal/outbox.h"

#include <fcntl.h>
#include <inttypes.h>
#include <unistd.h>

#include "common/io.h"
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
    uint64_t count, intact, pause;
};

static bool visit(uint64_t sequence, struct slice bytes, void *context)
{
    struct progress *progress = context;
    struct record record;
    if (progress->count == progress->pause)
        return false;
    g_assert_cmpuint(sequence, ==, segment.first + progress->count);
    bool valid = record_decode(bytes, &record);
    if (progress->count < progress->intact)
        g_assert_true(valid && record.free.inode == progress->count);
    progress->count++;
    return true;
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
    while (progress.intact < RECORDS && segment.ends[progress.intact] <= at)
        progress.intact++;

    struct outbox_reader *reader = outbox_reader_new(segment.directory);
    g_assert_cmpint(outbox_read(reader, 0, visit, &progress, NULL), ==, 0);
    progress.pause = UINT64_MAX;
    g_assert_cmpint(outbox_read(reader, segment.first + progress.count - 1, visit, &progress, NULL),
                    ==, 0);
    g_assert_cmpuint(progress.count, >=, progress.intact);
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
