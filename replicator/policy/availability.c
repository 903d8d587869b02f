/* Replication for availability and popularity (Meroufel and Belalem).
 *
 * The paper's first half, primaries for an availability target on the best responsible nodes, is
 * the floor under every policy: see floor.c. This is its second half:
 *
 * Remote reads of a file are tallied across rounds. Once they pass a threshold, the best client,
 * which made the most of them, gets an ordinary copy, and the tally starts again. A full node makes
 * room only from copies that it has used less often than the newcomer (the paper's Fig. 4). */
#include "replicator/policy/core/explain.h"
#include "replicator/policy/core/read_history.h"

static const struct policy_setting threshold_setting = {
    .name = "availability.threshold",
    .help = "remote reads of a file that must be passed before its best client gets a copy",
    .standard = 20,
    .least = 0,
    .most = 1e9,
};

static const struct file_reader *best_client(const struct round *round,
                                             const struct round_file *file,
                                             const struct file_readers *tally)
{
    const struct file_reader *best = NULL;
    for (uint32_t i = 0; i < tally->count; i++) {
        const struct file_reader *client = &tally->each[i];
        const struct topology_node *node = topology_find(round->input->topology, client->node);
        if ((!best || client->reads > best->reads) && node && round_can_copy(round, file, node))
            best = client;
    }
    return best;
}

static void plan_file(struct round *round, uint32_t index, double threshold)
{
    const struct round_file *file = &round->input->files[index];
    struct round_verdict *verdict = &round->plan->verdicts[index];
    verdict->threshold = threshold;
    verdict->outcome = round_outcome_unless_served(file, OUTCOME_BELOW_THRESHOLD);
    if (verdict->outcome == OUTCOME_SERVED)
        return;

    const struct file_readers *tally = read_history_add(round->memory, file, false);
    for (uint32_t i = 0; i < tally->count; i++)
        verdict->measure += tally->each[i].reads;
    if (verdict->measure <= threshold)
        return;

    verdict->outcome = OUTCOME_NO_ROOM;
    const struct file_reader *best = best_client(round, file, tally);
    if (!best)
        return;
    struct round_copy copy = {
        .node = best->node,
        .reads = round_file_reads_at(file, best->node),
        .cause = CAUSE_PLAN,
        .score = best->reads,
    };
    if (round_add_copy(round, index, copy))
        read_history_forget(round->memory, file->file);
}

static void plan(struct round *round)
{
    double threshold = policy_settings_get(round->input->settings, &threshold_setting);
    read_history_age(round->memory);
    for (size_t i = 0; i < round->member_count; i++)
        plan_file(round, round->members[i], threshold);
}

static double frequency(struct cache *cache G_GNUC_UNUSED, const struct cache_entry *entry)
{
    return entry->requests;
}

static bool outweighs_victims(struct cache *cache G_GNUC_UNUSED, const struct cache_entry *entry,
                              const struct cache_offer *offer G_GNUC_UNUSED,
                              struct cache_entry *const *victims, size_t victim_count)
{
    uint64_t listed = 0;
    for (size_t i = 0; i < victim_count; i++) {
        if (victims[i]->requests >= entry->requests || listed >= entry->requests)
            return false;
        listed += victims[i]->requests;
    }
    return true;
}

static void explain(GString *out, const struct explain_input *input)
{
    if (input->verdict->outcome != OUTCOME_SERVED)
        g_string_append_printf(out,
                               "Its tally of remote reads stood at %.0f; the threshold is %.0f.\n",
                               input->verdict->measure, input->verdict->threshold);
}

static void explain_what_it_takes(GString *out, const struct explain_input *input,
                                  const struct topology_node *node G_GNUC_UNUSED)
{
    double missing = policy_settings_get(input->settings, &threshold_setting) + 1;
    if (input->verdict && input->verdict->outcome == OUTCOME_BELOW_THRESHOLD)
        missing = MAX(missing - input->verdict->measure, 1);
    g_string_append_printf(
        out, "After %.0f more remote reads, the node that made the most gets a copy.\n", missing);
}

const struct policy policy_availability = {
    .name = "availability",
    .summary = "copy to a file's best client once its remote reads pass a threshold",
    .settings = (const struct policy_setting *const[]){&threshold_setting, NULL},
    .rank = frequency,
    .admits = outweighs_victims,
    .open_rounds = read_history_open,
    .close_rounds = read_history_close,
    .plan = plan,
    .explain = explain,
    .explain_absence = explain_what_it_takes,
};
