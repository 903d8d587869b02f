#include "replicator/demand/minutes.h"

#include "common/deadline.h"

#define MINUTES_FORMAT 1

void minutes_encode(GByteArray *out, const struct minutes *minutes)
{
    encode_number(out, MINUTES_FORMAT);
    encode_number(out, minutes->round);
    encode_signed(out, minutes->closed_at);
    encode_number(out, minutes->files);
    encode_number(out, minutes->copies);
    encode_number(out, minutes->hops_unmet);
    encode_number(out, minutes->bandwidth_unmet);
    encode_marks(out, &minutes->marks);
}

static uint64_t decode_round(struct decoder *in)
{
    decode_number(in, MINUTES_FORMAT);
    return decode_number(in, INT64_MAX);
}

void minutes_get(struct view *view, struct minutes *minutes)
{
    struct slice value = {0};
    note_get(view, NOTE_ROUND, 0, slice_of_string(""), &value);
    struct decoder in = decoder_of(value);
    minutes->round = decode_round(&in);
    minutes->closed_at = decode_signed(&in);
    minutes->files = decode_number(&in, INT64_MAX);
    minutes->copies = decode_number(&in, INT64_MAX);
    minutes->hops_unmet = decode_number(&in, INT64_MAX);
    minutes->bandwidth_unmet = decode_number(&in, INT64_MAX);
    decode_marks(&in, &minutes->marks);
}

int64_t minutes_age(int64_t closed_at)
{
    int64_t now = clock_wall() / SECOND;
    return now - CLAMP(closed_at, 0, now);
}

void account_clear(struct account *account)
{
    g_clear_pointer(&account->demand, g_array_unref);
    g_clear_pointer(&account->copies, g_array_unref);
    *account = (struct account){0};
}

void account_encode(GByteArray *out, const struct minutes *minutes, const struct round_input *input,
                    const struct round_plan *plan, size_t index)
{
    const struct round_file *file = &input->files[index];
    encode_number(out, MINUTES_FORMAT);
    encode_number(out, minutes->round);
    encode_signed(out, minutes->closed_at);
    encode_number(out, file->demand_count);
    for (uint32_t i = 0; i < file->demand_count; i++) {
        encode_number(out, file->demand[i].node);
        encode_number(out, file->demand[i].reads);
        encode_number(out, file->demand[i].writes);
    }
    round_verdict_encode(out, &plan->verdicts[index], plan->copies);
}

bool account_decode(struct slice bytes, struct account *account)
{
    struct decoder in = decoder_of(bytes);
    account_clear(account);
    account->round = decode_round(&in);
    account->closed_at = decode_signed(&in);
    account->demand = g_array_new(false, false, sizeof(struct round_demand));
    account->copies = g_array_new(false, false, sizeof(struct round_copy));
    for (size_t left = decode_number(&in, MARKS_LIMIT); left > 0 && !in.failed; left--) {
        struct round_demand demand = {.node = decode_number(&in, UINT32_MAX)};
        demand.reads = decode_number(&in, UINT32_MAX);
        demand.writes = decode_number(&in, UINT32_MAX);
        g_array_append_val(account->demand, demand);
    }
    round_verdict_decode(&in, &account->verdict, account->copies);
    if (!decoder_finished(&in))
        account_clear(account);
    return decoder_finished(&in);
}

uint64_t account_round(struct slice bytes)
{
    struct decoder in = decoder_of(bytes);
    return decode_round(&in);
}
