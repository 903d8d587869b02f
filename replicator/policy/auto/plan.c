/* Reads leave copies by themselves, so a round is for what they missed: a file that a full store
 * declined while it was still cold, or that several nodes of a site read through one another.
 * BTBest ranks the read-intensive files, RDT's threshold bounds their copies, and the tree program
 * places them. The top files also go to nodes that are likely to read them later: see followers.h.
 */
#include "replicator/policy/auto/plan.h"

#include "replicator/policy/auto/followers.h"
#include "replicator/policy/btbest/heat.h"
#include "replicator/policy/rdt.h"
#include "replicator/policy/tree/placer.h"

const struct policy_setting auto_share_setting = {
    .name = "auto.share",
    .help = "the share of a round's read-intensive files that may be copied, the rising first",
    .standard = 0.2,
    .least = 0,
    .most = 1,
};

void *auto_open_rounds(void)
{
    return followers_new();
}

void auto_close_rounds(void *memory)
{
    followers_free(memory);
}

void auto_plan(struct round *round)
{
    followers_observe(round->memory, round);
    size_t count = 0;
    g_autofree uint32_t *order = g_new(uint32_t, round->member_count + 1);
    for (size_t i = 0; i < round->member_count; i++) {
        struct round_verdict *verdict = &round->plan->verdicts[round->members[i]];
        if (verdict->write_intensive)
            verdict->outcome = OUTCOME_WRITE_INTENSIVE;
        else
            order[count++] = round->members[i];
    }
    heat_sort(round->plan, order, count);
    size_t chosen =
        heat_share(count, policy_settings_get(round->input->settings, &auto_share_setting));

    double mean_size = rdt_mean_size(round);
    struct tree_placer *placer = tree_placer_new(round);
    for (size_t i = 0; i < count; i++) {
        const struct round_file *file = &round->input->files[order[i]];
        struct round_verdict *verdict = &round->plan->verdicts[order[i]];
        verdict->rank = (uint32_t)i + 1;
        verdict->chosen = (uint32_t)chosen;
        verdict->ranked = (uint32_t)count;
        verdict->outcome = round_outcome_unless_served(file, OUTCOME_OUTRANKED);
        if (i < chosen && verdict->outcome != OUTCOME_SERVED) {
            verdict->threshold = rdt_file_threshold(file, mean_size);
            tree_place(placer, order[i], (unsigned)verdict->threshold);
        }
        followers_consider(round->memory, round, order[i], i < chosen);
    }
    tree_placer_free(placer);
}

void auto_explain(GString *out, const struct explain_input *input)
{
    heat_explain(out, input->verdict);
    if (input->verdict->threshold > 0)
        g_string_append_printf(out, "Its reads and size allowed up to %.0f more in one round.\n",
                               input->verdict->threshold);
}
