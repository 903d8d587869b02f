/* Replication for availability and popularity (Meroufel and Belalem).
 *
 * The paper's first half, primaries for an availability target on the best responsible nodes, is
 * the floor under every policy: see floor.c. This is its second half:
 *
 * Remote reads of a file are tallied across rounds. Once they pass a threshold, the best client,
 * which made the most of them, gets an ordinary copy, and the tally starts again. A full node makes
 * room only from copies that it has used less often than the newcomer (the paper's Fig. 4). */
#include "common/id_table.h"
#include "replicator/policy/core/explain.h"

#define GENERATION_ROUNDS 60 /* a tally that stands still for one or two of these is forgotten */
#define GENERATION_FILES 200000

static const struct policy_setting threshold_setting = {
    .name = "availability.threshold",
    .help = "remote reads of a file that must be passed before its best client gets a copy",
    .standard = 20,
    .least = 0,
    .most = 1e9,
};

struct client {
    uint32_t node, reads;
};

struct tally {
    uint64_t file;
    uint32_t count;
    struct client *clients;
};

struct history {
    GHashTable *young, *old;
    unsigned age;
};

static void free_tally(void *tally)
{
    g_free(((struct tally *)tally)->clients);
    g_free(tally);
}

static void *open_history(void)
{
    struct history *history = g_new0(struct history, 1);
    history->young = id_table_new(free_tally);
    history->old = id_table_new(free_tally);
    return history;
}

static void close_history(void *memory)
{
    struct history *history = memory;
    g_hash_table_unref(history->young);
    g_hash_table_unref(history->old);
    g_free(history);
}

static void age_history(struct history *history)
{
    if (++history->age < GENERATION_ROUNDS && g_hash_table_size(history->young) < GENERATION_FILES)
        return;
    g_hash_table_unref(history->old);
    history->old = history->young;
    history->young = id_table_new(free_tally);
    history->age = 0;
}

static struct tally *tally_of(struct history *history, uint64_t file)
{
    void *tally;
    if (g_hash_table_steal_extended(history->old, &file, &tally, NULL))
        g_hash_table_add(history->young, tally);
    return id_table_obtain(history->young, file, sizeof(struct tally));
}

static void add_demand(struct tally *tally, const struct round_file *file)
{
    uint32_t known = tally->count;
    tally->clients = g_renew(struct client, tally->clients, known + file->demand_count);
    for (uint32_t i = 0; i < file->demand_count; i++) {
        const struct round_demand *demand = &file->demand[i];
        if (!demand->reads || round_file_held_by(file, demand->node))
            continue;
        struct client *client = tally->clients;
        while (client < tally->clients + known && client->node != demand->node)
            client++;
        if (client == tally->clients + known) {
            client = &tally->clients[tally->count++];
            *client = (struct client){.node = demand->node};
        }
        client->reads += MIN(demand->reads, UINT32_MAX - client->reads);
    }
    tally->clients = g_renew(struct client, tally->clients, tally->count);
}

static const struct client *best_client(const struct round *round, const struct round_file *file,
                                        const struct tally *tally)
{
    const struct client *best = NULL;
    for (uint32_t i = 0; i < tally->count; i++) {
        const struct client *client = &tally->clients[i];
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
    struct history *history = round->memory;
    verdict->threshold = threshold;
    verdict->outcome = round_outcome_unless_served(file, OUTCOME_BELOW_THRESHOLD);
    if (verdict->outcome == OUTCOME_SERVED)
        return;

    struct tally *tally = tally_of(history, file->file);
    add_demand(tally, file);
    for (uint32_t i = 0; i < tally->count; i++)
        verdict->measure += tally->clients[i].reads;
    if (verdict->measure <= threshold)
        return;

    verdict->outcome = OUTCOME_NO_ROOM;
    const struct client *best = best_client(round, file, tally);
    if (!best)
        return;
    struct round_copy copy = {
        .node = best->node,
        .reads = round_file_reads_at(file, best->node),
        .cause = CAUSE_PLAN,
        .score = best->reads,
    };
    if (round_add_copy(round, index, copy))
        g_hash_table_remove(history->young, &file->file);
}

static void plan(struct round *round)
{
    double threshold = policy_settings_get(round->input->settings, &threshold_setting);
    age_history(round->memory);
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
    .open_rounds = open_history,
    .close_rounds = close_history,
    .plan = plan,
    .explain = explain,
    .explain_absence = explain_what_it_takes,
};
