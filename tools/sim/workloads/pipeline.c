/* Producers and consumers at different sites. Each client follows at most one other, and reads its
 * files in the order in which they were written, a little later:
 *
 *   detector -> reconstruction -> analysis     every file, and each stage writes a smaller one
 *   detector -> monitor                        one file in ten
 *   forecast -> maps                           every file
 *   forecast -> visitor                        every file, but only during one hour in three
 *   logs                                       written, and never read */
#include "tools/sim/workloads/workload.h"

enum stage_number {
    DETECTOR,
    RECONSTRUCTION,
    ANALYSIS,
    MONITOR,
    FORECAST,
    MAPS,
    VISITOR,
    LOGS,
    STAGES,
    NOBODY = STAGES,
};

enum {
    BATCH = 100, /* files in a directory */
    CALIBRATIONS = 6
};

static const struct stage {
    const char *name;
    enum stage_number source;
    double share_read; /* of the source's files */
    double seconds;    /* of work on one file */
    double size;       /* of what it writes for each, or 0 */
    bool calibrated;   /* it also reads one of a few fixed files */
    bool part_time;
} stages[STAGES] = {
    [DETECTOR] = {"detector", NOBODY, .seconds = 10, .size = 32e6},
    [RECONSTRUCTION] = {"reconstruction", DETECTOR, 1, 4, 8e6, .calibrated = true},
    [ANALYSIS] = {"analysis", RECONSTRUCTION, 1, 3, 100e3, .calibrated = true},
    [MONITOR] = {"monitor", DETECTOR, 0.1, 2},
    [FORECAST] = {"forecast", NOBODY, .seconds = 15, .size = 16e6},
    [MAPS] = {"maps", FORECAST, 1, 5, 500e3},
    [VISITOR] = {"visitor", FORECAST, 1, 2, .part_time = true},
    [LOGS] = {"logs", NOBODY, .seconds = 20, .size = 4e6},
};

struct pipeline {
    GArray *written[STAGES]; /* files, of which the last may be yet to come */
    unsigned taken[STAGES];  /* of the source's */
};

static void *plant(struct generator *generator)
{
    struct pipeline *pipeline = g_new0(struct pipeline, 1);
    for (unsigned i = 0; i < CALIBRATIONS; i++)
        generator_add_file(generator, 10e6, 0.5, false, "/calibration/%u", i);
    for (unsigned i = 0; i < STAGES; i++)
        pipeline->written[i] = g_array_new(false, false, sizeof(uint32_t));
    return pipeline;
}

static void clear(void *state)
{
    struct pipeline *pipeline = state;
    for (unsigned i = 0; i < STAGES; i++)
        g_array_unref(pipeline->written[i]);
    g_free(pipeline);
}

/* Returns false if the source has nothing new that this stage wants. */
static bool consume(struct generator *generator, struct pipeline *pipeline, unsigned number)
{
    const struct stage *stage = &stages[number];
    const GArray *offered = pipeline->written[stage->source];
    GRand *dice = generator_dice(generator);
    bool away = stage->part_time && (uint64_t)(generator_now(generator) / 3600) % 3 != 0;
    for (unsigned *taken = &pipeline->taken[number]; *taken < offered->len;) {
        uint32_t file = g_array_index(offered, uint32_t, *taken);
        if (!generator_exists(generator, file))
            break;
        ++*taken;
        if (away || g_rand_double(dice) >= stage->share_read)
            continue;
        generator_read(generator, file, 2);
        if (stage->calibrated)
            generator_read(generator, g_rand_int_range(dice, 0, CALIBRATIONS), 0.05);
        return true;
    }
    return false;
}

static void job(struct generator *generator, void *state, unsigned number)
{
    struct pipeline *pipeline = state;
    const struct stage *stage = &stages[number];
    if (stage->source != NOBODY && !consume(generator, pipeline, number)) {
        generator_rest(generator, 10);
    } else if (stage->size == 0) {
        generator_rest(generator, stage->seconds);
    } else {
        unsigned count = pipeline->written[number]->len;
        uint32_t file = generator_add_file(generator, stage->size, 0.2, true, "/%s/%04u/%06u",
                                           stage->name, count / BATCH, count);
        g_array_append_val(pipeline->written[number], file);
        generator_write(generator, file, stage->seconds);
    }
}

const struct workload workload_pipeline = {
    "pipeline", "files written at one site and read at others", STAGES, plant, job, clear,
};
