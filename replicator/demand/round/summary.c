#include "replicator/demand/round/summary.h"

#include "common/deadline.h"

#define ROUND_SUMMARY_FORMAT 1

void round_summary_encode(GByteArray *out, const struct round_summary *round_summary)
{
    encode_number(out, ROUND_SUMMARY_FORMAT);
    encode_number(out, round_summary->round);
    encode_signed(out, round_summary->closed_at);
    encode_number(out, round_summary->files);
    encode_number(out, round_summary->copies);
    encode_number(out, round_summary->hops_unmet);
    encode_number(out, round_summary->bandwidth_unmet);
    encode_marks(out, &round_summary->marks);
}

static uint64_t decode_round(struct decoder *in)
{
    decode_number(in, ROUND_SUMMARY_FORMAT);
    return decode_number(in, INT64_MAX);
}

void round_summary_get(struct view *view, struct round_summary *round_summary)
{
    struct slice value = {0};
    note_get(view, NOTE_ROUND, 0, slice_of_string(""), &value);
    struct decoder in = decoder_of(value);
    round_summary->round = decode_round(&in);
    round_summary->closed_at = decode_signed(&in);
    round_summary->files = decode_number(&in, INT64_MAX);
    round_summary->copies = decode_number(&in, INT64_MAX);
    round_summary->hops_unmet = decode_number(&in, INT64_MAX);
    round_summary->bandwidth_unmet = decode_number(&in, INT64_MAX);
    decode_marks(&in, &round_summary->marks);
}

int64_t round_summary_age(int64_t closed_at)
{
    int64_t now = clock_wall() / SECOND;
    return now - CLAMP(closed_at, 0, now);
}

void file_summary_clear(struct file_summary *file_summary)
{
    g_clear_pointer(&file_summary->demand, g_array_unref);
    g_clear_pointer(&file_summary->copies, g_array_unref);
    *file_summary = (struct file_summary){0};
}

void file_summary_encode(GByteArray *out, const struct round_summary *round_summary,
                         const struct round_input *input, const struct round_plan *plan,
                         size_t index)
{
    const struct round_file *file = &input->files[index];
    encode_number(out, ROUND_SUMMARY_FORMAT);
    encode_number(out, round_summary->round);
    encode_signed(out, round_summary->closed_at);
    encode_number(out, file->demand_count);
    for (uint32_t i = 0; i < file->demand_count; i++) {
        encode_number(out, file->demand[i].node);
        encode_number(out, file->demand[i].reads);
        encode_number(out, file->demand[i].writes);
    }
    round_verdict_encode(out, &plan->verdicts[index], plan->copies);
}

bool file_summary_decode(struct slice bytes, struct file_summary *file_summary)
{
    struct decoder in = decoder_of(bytes);
    file_summary_clear(file_summary);
    file_summary->round = decode_round(&in);
    file_summary->closed_at = decode_signed(&in);
    file_summary->demand = g_array_new(false, false, sizeof(struct round_demand));
    file_summary->copies = g_array_new(false, false, sizeof(struct round_copy));
    for (size_t left = decode_number(&in, MARKS_LIMIT); left > 0 && !in.failed; left--) {
        struct round_demand demand = {.node = decode_number(&in, UINT32_MAX)};
        demand.reads = decode_number(&in, UINT32_MAX);
        demand.writes = decode_number(&in, UINT32_MAX);
        g_array_append_val(file_summary->demand, demand);
    }
    round_verdict_decode(&in, &file_summary->verdict, file_summary->copies);
    if (!decoder_finished(&in))
        file_summary_clear(file_summary);
    return decoder_finished(&in);
}

uint64_t file_summary_round(struct slice bytes)
{
    struct decoder in = decoder_of(bytes);
    return decode_round(&in);
}
