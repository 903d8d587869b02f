/* A verdict and its copies as bytes. */
#include "replicator/policy/policy.h"

#include <math.h>
#include <string.h>

#define VERDICT_FORMAT 1
#define COPIES_MAX 65536

/* Reversed, a round figure such as 2 or 0.5 takes a byte or two. */
static void encode_figure(GByteArray *out, double figure)
{
    uint64_t bits;
    memcpy(&bits, &figure, sizeof bits);
    encode_number(out, GUINT64_SWAP_LE_BE(bits));
}

static double decode_figure(struct decoder *in)
{
    uint64_t reversed = decode_number(in, UINT64_MAX), bits = GUINT64_SWAP_LE_BE(reversed);
    double figure;
    memcpy(&figure, &bits, sizeof figure);
    in->failed |= !isfinite(figure);
    return in->failed ? 0 : figure;
}

static uint32_t decode_count(struct decoder *in)
{
    return (uint32_t)decode_number(in, UINT32_MAX);
}

void round_verdict_encode(GByteArray *out, const struct round_verdict *verdict,
                          const GArray *plan_copies)
{
    encode_number(out, VERDICT_FORMAT);
    encode_number(out, verdict->file);
    encode_string(out, verdict->policy->name);
    encode_number(out, verdict->outcome);
    encode_number(out, verdict->reads);
    encode_number(out, verdict->writes);
    encode_number(out, verdict->previous);
    encode_number(out, verdict->write_intensive);
    encode_number(out, verdict->potential + 2 * ROUND_SLOTS_MAX);
    encode_number(out, verdict->slots);
    encode_number(out, verdict->rank);
    encode_number(out, verdict->chosen);
    encode_number(out, verdict->ranked);
    const double figures[] = {verdict->scope,       verdict->popularity, verdict->rise,
                              verdict->fall,        verdict->measure,    verdict->threshold,
                              verdict->cost_before, verdict->cost_after};
    for (size_t i = 0; i < G_N_ELEMENTS(figures); i++)
        encode_figure(out, figures[i]);

    encode_number(out, verdict->copy_count);
    for (uint32_t i = 0; i < verdict->copy_count; i++) {
        const struct round_copy *copy =
            &g_array_index(plan_copies, struct round_copy, verdict->first_copy + i);
        encode_number(out, copy->size);
        encode_number(out, copy->node);
        encode_number(out, copy->source);
        encode_number(out, copy->reads);
        encode_number(out, copy->cause);
        encode_figure(out, copy->score);
    }
}

static void decode_copies(struct decoder *in, struct round_verdict *verdict, GArray *plan_copies)
{
    verdict->first_copy = plan_copies->len;
    for (uint64_t left = decode_number(in, COPIES_MAX); left && !in->failed; left--) {
        struct round_copy copy = {.file = verdict->file};
        copy.size = decode_number(in, UINT64_MAX);
        copy.node = decode_count(in);
        copy.source = decode_count(in);
        copy.reads = decode_count(in);
        copy.cause = decode_number(in, CAUSE_COUNT - 1);
        copy.score = decode_figure(in);
        g_array_append_val(plan_copies, copy);
    }
    if (in->failed)
        g_array_set_size(plan_copies, verdict->first_copy);
    verdict->copy_count = plan_copies->len - verdict->first_copy;
}

void round_verdict_decode(struct decoder *in, struct round_verdict *verdict, GArray *plan_copies)
{
    char name[64] = "";
    *verdict = (struct round_verdict){0};
    if (decode_number(in, VERDICT_FORMAT) != VERDICT_FORMAT)
        in->failed = true;
    verdict->file = decode_number(in, UINT64_MAX);
    decode_string(in, name, sizeof name);
    verdict->policy = policy_find(name, NULL);
    verdict->outcome = decode_number(in, OUTCOME_COUNT - 1);
    verdict->reads = decode_count(in);
    verdict->writes = decode_count(in);
    verdict->previous = decode_count(in);
    verdict->write_intensive = decode_number(in, 1);
    verdict->potential = (int)decode_number(in, 4 * ROUND_SLOTS_MAX) - 2 * ROUND_SLOTS_MAX;
    verdict->slots = (unsigned)decode_number(in, ROUND_SLOTS_MAX);
    verdict->rank = decode_count(in);
    verdict->chosen = decode_count(in);
    verdict->ranked = decode_count(in);
    double *const figures[] = {&verdict->scope,       &verdict->popularity, &verdict->rise,
                               &verdict->fall,        &verdict->measure,    &verdict->threshold,
                               &verdict->cost_before, &verdict->cost_after};
    for (size_t i = 0; i < G_N_ELEMENTS(figures); i++)
        *figures[i] = decode_figure(in);
    in->failed |= !verdict->policy || !verdict->slots;
    decode_copies(in, verdict, plan_copies);
}
