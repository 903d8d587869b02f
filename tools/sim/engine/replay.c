#include "tools/sim/engine/replay.h"

#include "tools/sim/comparators/comparators.h"
#include "tools/sim/engine/next_use.h"

struct player {
    const struct replay_setup *setup;
    struct simulation *simulation;
    const struct client_map *client_map;
    const double *next_reads; /* under belady, else NULL */
    struct replay_result *result;
    uint64_t position;
    unsigned period;
    struct counters before_period;
};

static void close_period(struct player *player)
{
    struct counters so_far = simulation_counters(player->simulation, LAYOUT_NONE);
    player->result->periods[player->period++] = counters_minus(so_far, player->before_period);
    player->before_period = so_far;
}

static int play(void *context, const struct spooled_request *request)
{
    struct player *player = context;
    const struct trace *trace = player->setup->trace;
    double period_length = (double)(trace->end - trace->start + 1) / REPLAY_PERIODS;
    while (player->period < REPLAY_PERIODS - 1 &&
           request->time >= (player->period + 1) * period_length)
        close_period(player);

    struct simulation *simulation = player->simulation;
    simulation_advance(simulation, (double)request->time / G_USEC_PER_SEC);
    uint32_t node = simulation_stand_in(simulation, client_map_node(player->client_map, request));
    if (player->next_reads)
        belady_foretell(simulation_cache(simulation, node), player->next_reads[player->position]);
    simulation_request(simulation, &(struct simulated_request){node, request->client, request->file,
                                                               request->size, request->write});

    if (++player->position % PROGRESS_STRIDE == 0)
        *player->setup->played += PROGRESS_STRIDE;
    return 0;
}

static int place_files(const struct replay_setup *setup, struct simulation *simulation,
                       struct listing *listing, struct error *error)
{
    for (uint32_t number = 0; number < setup->trace->files->len; number++) {
        const struct trace_file *file = trace_file(setup->trace, number);
        if (file->created)
            continue;
        if (listing && (file->declared || setup->list_all))
            listing_reveal(listing, number, file->first_size);
        if (!simulation_place(simulation, number, file->first_size, LAYOUT_NONE))
            return error_set(error, EOVERFLOW,
                             "the stores cannot hold the floor's copies of every file; "
                             "raise --capacity or lower --copies");
    }
    return 0;
}

static struct replay_result *result_new(const struct replay_setup *setup)
{
    uint32_t sites = setup->layout->sites->len;
    struct replay_result *result = g_malloc0(sizeof *result + sites * sizeof *result->sites);
    result->policy = setup->rules.policy;
    result->site_size = setup->site_size;
    result->site_count = sites;
    return result;
}

static int play_all(struct player *player, struct error *error)
{
    int status = trace_each(player->setup->trace, play, player, error);
    if (status < 0)
        return status;
    *player->setup->played += player->position % PROGRESS_STRIDE;
    simulation_finish(player->simulation);
    close_period(player);
    player->result->total = player->before_period;
    player->result->wait_p99 = simulation_wait_quantile(player->simulation, 0.99);
    for (uint32_t site = 0; site < player->result->site_count; site++)
        player->result->sites[site] = simulation_counters(player->simulation, site);
    return 0;
}

int replay_run(const struct replay_setup *setup, struct replay_result **result, struct error *error)
{
    const struct trace *trace = setup->trace;
    g_autoptr(ClientMap) client_map = NULL;
    g_autofree double *next_reads = NULL;
    int status = client_map_new(trace, setup->layout, setup->rules.seed, &client_map, error);
    if (status == 0 && setup->rules.policy == &comparator_belady)
        status =
            next_use_gather(trace, client_map, !setup->rules.update_copies, &next_reads, error);
    if (status < 0)
        return status;

    struct simulation_setup described = {
        .rules = setup->rules,
        .layout = setup->layout,
        .site_size = setup->site_size,
        .distinct_bytes = trace->distinct_bytes,
        .file_count = trace->files->len,
        .client_count = trace->clients.texts->len,
        .file_policies = setup->file_policies,
    };
    g_autoptr(Listing) listing =
        simulation_predicts(&described) ? listing_new(&trace->paths) : NULL;
    described.listing = listing;
    g_autoptr(Simulation) simulation = simulation_new(&described);
    g_autoptr(ReplayResult) made = result_new(setup);
    struct player player = {setup, simulation, client_map, next_reads, .result = made};
    if ((status = place_files(setup, simulation, listing, error)) == 0 &&
        (status = play_all(&player, error)) == 0)
        *result = g_steal_pointer(&made);
    return status;
}
