/* Training runs over one data set. An epoch reads the code, then every sample once, and writes a
 * checkpoint. Half of the runs shuffle the samples anew each time, and half keep to name order. */
#include "tools/sim/workloads/workload.h"

enum {
    RUNS = 8,
    CLASSES = 20,
    SAMPLES = 2000,
    CODE_FILES = 30
};

static void *plant(struct generator *generator)
{
    for (unsigned i = 0; i < SAMPLES; i++)
        generator_add_file(generator, 110000, 0.5, false, "/data/%02u/%04u.jpg",
                           i / (SAMPLES / CLASSES), i);
    for (unsigned i = 0; i < CODE_FILES; i++)
        generator_add_file(generator, 9000, 1, false, "/code/%02u.py", i);
    for (unsigned run = 0; run < RUNS; run++)
        generator_add_file(generator, 4e6, 0, true, "/runs/%u/checkpoint", run);
    return NULL;
}

static void job(struct generator *generator, void *state G_GNUC_UNUSED, unsigned run)
{
    for (unsigned i = 0; i < CODE_FILES; i++)
        generator_read(generator, SAMPLES + i, i ? 0.01 : 60);
    g_autofree uint32_t *shuffled = random_order(generator_dice(generator), SAMPLES);
    for (unsigned i = 0; i < SAMPLES; i++)
        generator_read(generator, run % 2 ? shuffled[i] : i, 0.1);
    generator_write(generator, SAMPLES + CODE_FILES + run, 1);
}

const struct workload workload_training = {
    "training", "epochs over one data set, shuffled or in order", RUNS, plant, job, g_free,
};
