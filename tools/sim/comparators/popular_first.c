/* PFRF, IPFRF and LALW, as the BTBest paper describes them. A read leaves no copy. After each round
 * the most popular files, the same share of them as under btbest, are copied to every site that
 * asked for them and has none. They differ in what popular means, and in which node takes the copy:
 *
 *   pfrf   the round's requests                    the site's first node with room
 *   ipfrf  the round's requests over the size      the node with most requests and free space
 *   lalw   all requests, halved with each round    as pfrf
 */
#include <math.h>

#include "tools/sim/comparators/comparators.h"

struct candidate {
    uint32_t index;
    double popularity;
};

/* How well a node suits a copy, given its share of the site's requests. */
typedef double suitability(const struct topology_node *node, const struct round_file *file,
                           double share);

static double requests_in(const struct round_file *file)
{
    double requests = 0;
    for (uint32_t i = 0; i < file->demand_count; i++)
        requests += file->demand[i].reads + file->demand[i].writes;
    return requests;
}

static double has_room(const struct topology_node *node, const struct round_file *file,
                       double share G_GNUC_UNUSED)
{
    return topology_node_free(node) >= file->size;
}

/* IPFRF's third term, centrality, is the same for all nodes of a site here. */
static double demand_and_space(const struct topology_node *node,
                               const struct round_file *file G_GNUC_UNUSED, double share)
{
    return share + (double)topology_node_free(node) / MAX(node->capacity, 1);
}

static void copy_to_sites(struct round *round, uint32_t index, suitability *suits)
{
    const struct round_file *file = &round->input->files[index];
    const struct topology *topology = round->input->topology;
    uint32_t sites = topology_site_count(topology);
    g_autofree double *reads = g_new0(double, topology_count(topology));
    g_autofree struct {
        double reads, best;
        const struct topology_node *node;
    } *each = g_malloc0(sites * sizeof *each);
    for (uint32_t i = 0; i < file->demand_count; i++) {
        const struct topology_node *node = topology_find(topology, file->demand[i].node);
        each[node->site].reads += reads[node->index] = file->demand[i].reads;
    }
    for (uint32_t i = 0; i < file->holder_count; i++)
        each[topology_find(topology, file->holders[i].node)->site].reads = 0;

    for (uint32_t i = 0; i < topology_count(topology); i++) {
        const struct topology_node *node = topology_at(topology, i);
        if (each[node->site].reads == 0 || !round_can_copy(round, file, node))
            continue;
        double score = suits(node, file, reads[i] / each[node->site].reads);
        if (!each[node->site].node || score > each[node->site].best) {
            each[node->site].node = node;
            each[node->site].best = score;
        }
    }
    for (uint32_t site = 0; site < sites; site++)
        if (each[site].node)
            round_add_copy(round, index,
                           (struct round_copy){.node = each[site].node->id, .cause = CAUSE_PLAN});
}

static int most_popular_first(const void *a, const void *b)
{
    const struct candidate *first = a, *second = b;
    return (first->popularity < second->popularity) - (first->popularity > second->popularity);
}

static void copy_most_popular(struct round *round,
                              double (*popularity)(void *memory, const struct round_file *file),
                              suitability *suits)
{
    g_autoptr(GArray) ranking = g_array_new(false, false, sizeof(struct candidate));
    for (size_t i = 0; i < round->member_count; i++) {
        uint32_t index = round->members[i];
        struct candidate candidate = {index,
                                      popularity(round->memory, &round->input->files[index])};
        g_array_append_val(ranking, candidate);
    }
    g_array_sort(ranking, most_popular_first);
    double share = policy_settings_get(round->input->settings, policy_setting_find("btbest.share"));
    for (unsigned i = 0; i < ranking->len && i < share * ranking->len - 1e-9; i++)
        copy_to_sites(round, g_array_index(ranking, struct candidate, i).index, suits);
}

static double by_requests(void *memory G_GNUC_UNUSED, const struct round_file *file)
{
    return requests_in(file);
}

static double by_requests_over_size(void *memory G_GNUC_UNUSED, const struct round_file *file)
{
    return requests_in(file) / MAX(file->size, 1);
}

struct frequencies {
    uint64_t round;
    GHashTable *of_file;
};

struct frequency {
    uint64_t round;
    double weighted;
};

static void *open_frequencies(void)
{
    struct frequencies frequencies = {0, g_hash_table_new_full(NULL, NULL, NULL, g_free)};
    return g_memdup2(&frequencies, sizeof frequencies);
}

static void close_frequencies(void *memory)
{
    g_hash_table_unref(((struct frequencies *)memory)->of_file);
    g_free(memory);
}

static double by_weighted_requests(void *memory, const struct round_file *file)
{
    struct frequencies *all = memory;
    struct frequency *frequency = g_hash_table_lookup(all->of_file, GSIZE_TO_POINTER(file->file));
    if (!frequency)
        g_hash_table_insert(all->of_file, GSIZE_TO_POINTER(file->file),
                            frequency = g_new0(struct frequency, 1));
    frequency->weighted =
        frequency->weighted * exp2(-(double)(all->round - frequency->round)) + requests_in(file);
    frequency->round = all->round;
    return frequency->weighted;
}

static void plan_pfrf(struct round *round)
{
    copy_most_popular(round, by_requests, has_room);
}

static void plan_ipfrf(struct round *round)
{
    copy_most_popular(round, by_requests_over_size, demand_and_space);
}

static void plan_lalw(struct round *round)
{
    ((struct frequencies *)round->memory)->round++;
    copy_most_popular(round, by_weighted_requests, has_room);
}

const struct policy comparator_pfrf = {
    .name = "pfrf",
    .summary = "each round copies its most requested files to the sites that asked",
    .plan = plan_pfrf,
};

const struct policy comparator_ipfrf = {
    .name = "ipfrf",
    .summary = "as pfrf, but large files count for less, and the node is chosen with care",
    .plan = plan_ipfrf,
};

const struct policy comparator_lalw = {
    .name = "lalw",
    .summary = "as pfrf, but earlier rounds count too, each half as much as the next",
    .open_rounds = open_frequencies,
    .close_rounds = close_frequencies,
    .plan = plan_lalw,
};
