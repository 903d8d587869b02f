/* Workloads in which clients pick files independently, by a Zipf law. Neither a file's size nor
 * its place in the tree says anything of its popularity. */
#include "tools/sim/workloads/workload.h"

enum {
    CLIENTS = 32,
    FILES = 10000,
    PER_DIRECTORY = 50
};
#define PAUSE 5.0
#define SHIFT_SECONDS 1800

struct popularity {
    struct zipf *ranks;
    uint32_t *file_of_rank;
};

static void *plant(struct generator *generator)
{
    for (unsigned i = 0; i < FILES; i++)
        generator_add_file(generator, 30000, 1.5, false, "/files/%03u/%05u", i / PER_DIRECTORY, i);
    struct popularity popularity = {zipf_new(FILES, 0.9),
                                    random_order(generator_dice(generator), FILES)};
    return g_memdup2(&popularity, sizeof popularity);
}

static void clear(void *state)
{
    struct popularity *popularity = state;
    g_free(popularity->ranks);
    g_free(popularity->file_of_rank);
    g_free(popularity);
}

static uint32_t draw(struct generator *generator, const struct popularity *popularity,
                     uint64_t shift)
{
    uint32_t rank = zipf_draw(popularity->ranks, generator_dice(generator));
    return popularity->file_of_rank[(rank + shift) % FILES];
}

static void read_one(struct generator *generator, void *state, unsigned client G_GNUC_UNUSED)
{
    generator_read(generator, draw(generator, state, 0), PAUSE);
}

static void read_one_in_fashion(struct generator *generator, void *state,
                                unsigned client G_GNUC_UNUSED)
{
    uint64_t fashion = generator_now(generator) / SHIFT_SECONDS;
    generator_read(generator, draw(generator, state, fashion * 1009), PAUSE);
}

/* Every other file is mostly written, and the rest seldom: two requests in five are writes. */
static void read_or_write_one(struct generator *generator, void *state,
                              unsigned client G_GNUC_UNUSED)
{
    uint32_t file = draw(generator, state, 0);
    if (g_rand_double(generator_dice(generator)) < (file % 2 ? 0.75 : 0.05))
        generator_write(generator, file, PAUSE);
    else
        generator_read(generator, file, PAUSE);
}

static void read_one_or_all(struct generator *generator, void *state, unsigned client)
{
    if (client > 0)
        read_one(generator, state, client);
    for (uint32_t file = 0; client == 0 && file < FILES; file++)
        generator_read(generator, file, file ? 0.05 : 3600);
}

const struct workload workload_zipf = {
    "zipf", "reads of steadily popular files", CLIENTS, plant, read_one, clear,
};

const struct workload workload_shifting = {
    "shifting", "a hot set that changes every half hour", CLIENTS, plant, read_one_in_fashion,
    clear,
};

const struct workload workload_write_heavy = {
    "write-heavy", "reads and writes of popular files", CLIENTS, plant, read_or_write_one, clear,
};

const struct workload workload_scan = {
    "scan", "reads of popular files, and a backup about hourly", CLIENTS, plant, read_one_or_all,
    clear,
};
