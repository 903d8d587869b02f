#include "replicator/policy/btbest/ranking.h"

#include "replicator/policy/btbest/estimate.h"
#include "replicator/policy/btbest/heat.h"

#include <math.h>
#include <stdlib.h>

/* A file in one holder's list. */
struct entry {
    double figure; /* that the list is being sorted by */
    double requests, popularity;
    uint64_t file;
    uint32_t index;
    int potential;
};

/* The requests for one file that came to one holder. */
struct served {
    double reads, writes;
    double by_distance[HOPS_WORLD + 1];
};

struct ranking {
    struct round *round;
    const struct ranking_rule *rule;
    double cached;

    /* By the nodes' indices. */
    struct served *served; /* of the file in hand; all zero between files */
    GArray **lists;        /* of struct entry; NULL until it has one */
};

static void count_requests(struct ranking *ranking, const struct round_file *file)
{
    for (uint32_t i = 0; i < file->demand_count; i++) {
        const struct round_demand *demand = &file->demand[i];
        const struct topology_node *reader =
            topology_find(ranking->round->input->topology, demand->node);
        const struct topology_node *holder =
            reader ? round_nearest_holder(ranking->round, file, reader) : NULL;
        if (!holder)
            continue;
        struct served *served = &ranking->served[holder->index];
        served->reads += demand->reads;
        served->writes += demand->writes;
        served->by_distance[topology_node_hops(reader, holder)] +=
            (double)demand->reads + demand->writes;
    }
}

static void enter_file(struct ranking *ranking, uint32_t index)
{
    const struct round *round = ranking->round;
    const struct round_file *file = &round->input->files[index];
    count_requests(ranking, file);
    for (uint32_t i = 0; i < file->holder_count; i++) {
        const struct topology_node *holder =
            topology_find(round->input->topology, file->holders[i].node);
        if (!holder || !holder->up)
            continue;
        struct served *served = &ranking->served[holder->index];
        struct entry entry = {
            .requests = served->reads + served->writes, .file = file->file, .index = index};
        entry.potential = ranking->rule->estimate(round, &round->plan->verdicts[index], holder->id,
                                                  entry.requests);
        double scope = btbest_scope(served->by_distance, HOPS_WORLD + 1, ranking->cached);
        entry.popularity = btbest_popularity(served->reads, served->writes, scope, entry.potential);
        if (!ranking->lists[holder->index])
            ranking->lists[holder->index] = g_array_new(false, false, sizeof(struct entry));
        g_array_append_val(ranking->lists[holder->index], entry);
        *served = (struct served){0};
    }
}

static int by_falling_figure(const void *a, const void *b)
{
    const struct entry *x = a, *y = b;
    if (x->figure != y->figure)
        return x->figure < y->figure ? 1 : -1;
    if (x->popularity != y->popularity)
        return x->popularity < y->popularity ? 1 : -1;
    return (x->file > y->file) - (x->file < y->file);
}

/* Puts the chosen first, and returns how many they are. */
static size_t sort_list(const struct ranking_rule *rule, struct entry *entries, size_t count)
{
    for (size_t i = 0; i < count; i++)
        entries[i].figure = rule->two_lists ? entries[i].requests : entries[i].popularity;
    qsort(entries, count, sizeof *entries, by_falling_figure);
    if (!rule->two_lists)
        return heat_share(count, rule->share);

    double by_potential = MIN(rule->potential_share, rule->share);
    size_t busiest = heat_share(count, rule->share - by_potential);
    for (size_t i = busiest; i < count; i++)
        entries[i].figure = entries[i].requests > 0 ? (double)entries[i].potential : -INFINITY;
    qsort(entries + busiest, count - busiest, sizeof *entries, by_falling_figure);
    return MIN(busiest + heat_share(count, by_potential), count);
}

static void rank_list(const struct ranking *ranking, GArray *list)
{
    struct entry *entries = (struct entry *)list->data;
    uint32_t chosen = (uint32_t)sort_list(ranking->rule, entries, list->len);
    for (uint32_t rank = 1; rank <= list->len; rank++) {
        const struct entry *entry = &entries[rank - 1];
        struct round_verdict *verdict = &ranking->round->plan->verdicts[entry->index];
        bool better =
            !verdict->rank || (int64_t)rank - chosen < (int64_t)verdict->rank - verdict->chosen;
        if (entry->requests > 0 && better) {
            verdict->rank = rank;
            verdict->chosen = chosen;
            verdict->ranked = list->len;
        }
    }
}

void ranking_run(struct round *round, const struct ranking_rule *rule)
{
    uint32_t nodes = topology_count(round->input->topology);
    g_autofree struct served *served = g_new0(struct served, nodes + 1);
    g_autofree GArray **lists = g_new0(GArray *, nodes + 1);
    struct ranking ranking = {round, rule,
                              policy_settings_get(round->input->settings, &heat_cached_setting),
                              served, lists};
    for (size_t i = 0; i < round->member_count; i++)
        enter_file(&ranking, round->members[i]);
    for (uint32_t i = 0; i < nodes; i++) {
        g_autoptr(GArray) list = lists[i];
        if (list)
            rank_list(&ranking, list);
    }
}
