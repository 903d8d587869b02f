#include "metadata/journal/batch.h"

#include <xxhash.h>

#include "common/deadline.h"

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
