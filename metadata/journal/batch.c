#include "metadata/journal/batch.h"

#include <sys/random.h>
#include <xxhash.h>

#include "common/deadline.h"
#include "metadata/tables/levels.h"

bool tip_equal(struct tip a, struct tip b)
{
    return a.position == b.position && a.digest == b.digest;
}

struct tip tip_after_record(struct tip tip, struct slice record)
{
    return (struct tip){tip.position + 1,
                        XXH3_64bits_withSeed(record.data, record.length, tip.digest)};
}

struct tip tip_after_batch(struct tip tip, struct slice batch)
{
    for (struct slice record; batch_next(&batch, &record);)
        tip = tip_after_record(tip, record);
    return tip;
}

void batch_add(GByteArray *batch, const struct record *record)
{
    g_autoptr(GByteArray) bytes = g_byte_array_new();
    record_encode(bytes, record);
    encode_bytes(batch, slice_of_array(bytes));
}

void batch_add_head_record(GByteArray *batch, uint32_t head, struct record record)
{
    record.node = head;
    record.stream = STREAM_REPLICATOR;
    record.time = record_time_now();
    batch_add(batch, &record);
}

/* From the kernel each time: a generator in this process would be cloned with its machine. */
static uint64_t draw_term_id(void)
{
    uint64_t id = 0;
    while (id == 0)
        if (getentropy(&id, sizeof id) < 0)
            id = (uint64_t)clock_wall() ^ (uint64_t)clock_now() << 20;
    return id;
}

void batch_add_term(GByteArray *batch, uint32_t head, uint64_t level, uint64_t number,
                    enum origin origin)
{
    struct record record = {.type = RECORD_TERM, .term.number = number};
    if (level >= LEVEL_HISTORIES) {
        record.term.id = draw_term_id();
        record.term.origin = origin;
    }
    batch_add_head_record(batch, head, record);
}

void batch_add_level(GByteArray *batch, uint32_t head, uint64_t level, enum origin origin)
{
    batch_add_head_record(
        batch, head,
        (struct record){.type = RECORD_LEVEL, .level = {level, draw_term_id(), origin}});
}

bool batch_next(struct slice *batch, struct slice *record)
{
    struct decoder in = decoder_of(*batch);
    *record = decode_bytes(&in, RECORD_LIMIT);
    if (!in.failed)
        *batch = (struct slice){in.at, in.left};
    return !in.failed;
}

struct timespec record_time_now(void)
{
    int64_t now = clock_wall();
    return (struct timespec){now / SECOND, now % SECOND};
}
