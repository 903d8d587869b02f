/* Workloads made to defeat a way of caching. Each client has files of its own, so that with 8 sites
 * each store meets one pattern alone. */
#include "tools/sim/workloads/workload.h"

enum {
    CLIENTS = 8,
    PER_DIRECTORY = 20,
    LOOP_LEAST = 60,
    FILES_EACH = 4000,
    HOT_FILES = 50,
    PHASE = 1000, /* jobs */
};
#define PAUSE 1.0

struct adversary {
    struct client {
        uint32_t first, count; /* its files */
        uint64_t jobs;
        uint32_t next; /* of its files, counting on past the last */
    } clients[CLIENTS];
};

static void add_files(struct generator *generator, struct adversary *adversary, unsigned number,
                      uint32_t count)
{
    struct client *client = &adversary->clients[number];
    client->first = number ? client[-1].first + client[-1].count : 0;
    client->count = count;
    for (uint32_t i = 0; i < count; i++)
        generator_add_file(generator, 1e6, 1, false, "/%u/%03u/%04u", number, i / PER_DIRECTORY, i);
}

/* Each loop is half as long again as the last, so stores of 2% to 30% are just too small for one.
 */
static void *plant_loops(struct generator *generator)
{
    struct adversary *adversary = g_new0(struct adversary, 1);
    for (uint32_t i = 0, count = LOOP_LEAST; i < CLIENTS; i++, count += count / 2)
        add_files(generator, adversary, i, count);
    return adversary;
}

static void *plant_equally(struct generator *generator)
{
    struct adversary *adversary = g_new0(struct adversary, 1);
    for (unsigned i = 0; i < CLIENTS; i++)
        add_files(generator, adversary, i, FILES_EACH);
    return adversary;
}

static struct client *client_of(void *state, unsigned number)
{
    return &((struct adversary *)state)->clients[number];
}

static void read_own(struct generator *generator, const struct client *client, uint64_t index)
{
    generator_read(generator, client->first + index % client->count, PAUSE);
}

/* Against LRU, which evicts each file just before its turn. Odd clients keep a fixed order that is
 * not that of the names: 7,919 is a prime above every loop's length. */
static void loop(struct generator *generator, void *state, unsigned number)
{
    struct client *client = client_of(state, number);
    read_own(generator, client, client->jobs++ * (number % 2 ? 7919 : 1));
}

/* Against counting requests, and against declining new files. A few files are read often and then
 * never again; next each file of a scan is read twice, 10 to 80 files apart. */
static void read_twice(struct generator *generator, void *state, unsigned number)
{
    struct client *client = client_of(state, number);
    uint64_t job = client->jobs++;
    if (job / PHASE % 2 == 0) {
        read_own(generator, client,
                 client->next + g_rand_int_range(generator_dice(generator), 0, HOT_FILES));
        client->next += (job + 1) % PHASE == 0 ? HOT_FILES : 0;
        return;
    }
    uint32_t lag = 10 * (number + 1);
    read_own(generator, client, client->next);
    if (job % PHASE >= lag)
        read_own(generator, client, client->next - lag);
    client->next++;
}

/* Against fetching ahead. A client reads five directories whole and in order, and then leaves each
 * of the next twenty, picked at random, after its first three files. Meanwhile it keeps reading a
 * few files, which wrong guesses may push out. */
static void bait(struct generator *generator, void *state, unsigned number)
{
    struct client *client = client_of(state, number);
    GRand *dice = generator_dice(generator);
    bool whole = client->jobs++ % 25 < 5;
    uint32_t directory =
        whole ? client->next++ : (uint32_t)g_rand_int_range(dice, 0, FILES_EACH / PER_DIRECTORY);
    for (unsigned i = 0; i < (whole ? PER_DIRECTORY : 3); i++)
        read_own(generator, client, (uint64_t)directory * PER_DIRECTORY + i);
    for (unsigned i = 0; i < 3; i++)
        read_own(generator, client, (uint64_t)g_rand_int_range(dice, 0, HOT_FILES) * 79);
}

const struct workload workload_loop = {
    "loop", "the same files again and again, in one order", CLIENTS, plant_loops, loop, g_free,
};

const struct workload workload_twice = {
    "twice",    "hot files that die, and scans that read all twice",
    CLIENTS,    plant_equally,
    read_twice, g_free,
};

const struct workload workload_bait = {
    "bait", "scans that break off once they can be foreseen", CLIENTS, plant_equally, bait, g_free,
};
