/* Scientific workflows on a pool of workers. A run is a graph of tasks, joined by the files that
 * one writes and others read. A free worker takes the first task whose inputs exist, wherever they
 * are, as a batch system that knows nothing of data does. Runs take three shapes in turn:
 *
 *   mosaic   each tile is projected, compared with its neighbours and corrected; then all are added
 *   lanes    one input is split, each part passes a chain of four filters, and the parts are merged
 *   sweep    a few large fields are simulated, and each is analysed by many short tasks */
#include "tools/sim/workloads/workload.h"

enum {
    WORKERS = 16,
    ARCHIVE_FILES = 600,
    REFERENCES = 4,
    TILES = 48,
    LANES = 32,
    FILTERS = 4,
    FIELDS = 8,
    ANALYSES = 20, /* of each field */
};

struct task {
    GArray *inputs, *outputs; /* files */
    double seconds;
};

struct pool {
    struct generator *generator;
    GPtrArray *waiting; /* tasks that no worker has taken */
    unsigned runs;
};

static void task_free(void *freed)
{
    struct task *task = freed;
    g_array_unref(task->inputs);
    g_array_unref(task->outputs);
    g_free(task);
}

static struct task *add_task(struct pool *pool, double seconds)
{
    struct task *task = g_new(struct task, 1);
    *task = (struct task){g_array_new(false, false, sizeof(uint32_t)),
                          g_array_new(false, false, sizeof(uint32_t)), seconds};
    g_ptr_array_add(pool->waiting, task);
    return task;
}

static struct task *reading(struct task *task, uint32_t file)
{
    g_array_append_val(task->inputs, file);
    return task;
}

static uint32_t add_output(struct pool *pool, struct task *task, double size, const char *stage,
                           unsigned number)
{
    uint32_t file = generator_add_file(pool->generator, size, 0.2, true, "/runs/%04u/%s/%03u",
                                       pool->runs, stage, number);
    g_array_append_val(task->outputs, file);
    return file;
}

static uint32_t draw_below(const struct pool *pool, uint32_t limit)
{
    return g_rand_int_range(generator_dice(pool->generator), 0, limit);
}

static uint32_t draw_reference(const struct pool *pool)
{
    return ARCHIVE_FILES + draw_below(pool, REFERENCES);
}

static void add_mosaic(struct pool *pool)
{
    uint32_t first = draw_below(pool, ARCHIVE_FILES - TILES), images[TILES], weights[TILES];
    for (unsigned i = 0; i < TILES; i++) {
        struct task *project = reading(add_task(pool, 20), first + i);
        images[i] = add_output(pool, project, 8e6, "projected", 2 * i);
        weights[i] = add_output(pool, project, 8e6, "projected", 2 * i + 1);
    }
    struct task *model = add_task(pool, 10);
    for (unsigned i = 0; i < 2 * TILES; i++) {
        unsigned one = i / 2, other = (one + (i % 2 ? 8 : 1)) % TILES;
        struct task *compare = reading(reading(add_task(pool, 2), images[one]), weights[one]);
        reading(reading(compare, images[other]), weights[other]);
        reading(model, add_output(pool, compare, 300, "fits", i));
    }
    uint32_t corrections = add_output(pool, model, 5000, "model", 0);
    struct task *add = add_task(pool, 20);
    for (unsigned i = 0; i < TILES; i++) {
        struct task *correct = reading(add_task(pool, 3), corrections);
        reading(reading(correct, images[i]), weights[i]);
        reading(add, add_output(pool, correct, 8e6, "corrected", i));
    }
    add_output(pool, add, 100e6, "result", 0);
}

static void add_lanes(struct pool *pool)
{
    static const char *const stages[FILTERS] = {"filtered", "converted", "packed", "mapped"};
    struct task *split = reading(add_task(pool, 10), draw_below(pool, ARCHIVE_FILES));
    struct task *merge = add_task(pool, 15);
    uint32_t parts[LANES], reference = draw_reference(pool);
    for (unsigned lane = 0; lane < LANES; lane++)
        parts[lane] = add_output(pool, split, 6e6, "split", lane);
    for (unsigned stage = 0; stage < FILTERS; stage++) {
        for (unsigned lane = 0; lane < LANES; lane++) {
            struct task *filter = reading(add_task(pool, 8), parts[lane]);
            if (stage == FILTERS - 1)
                reading(filter, reference);
            parts[lane] = add_output(pool, filter, 4e6, stages[stage], lane);
        }
    }
    for (unsigned lane = 0; lane < LANES; lane++)
        reading(merge, parts[lane]);
    add_output(pool, merge, 60e6, "result", 0);
}

static void add_sweep(struct pool *pool)
{
    struct task *summary = add_task(pool, 5);
    uint32_t fields[FIELDS], reference = draw_reference(pool);
    for (unsigned i = 0; i < FIELDS; i++)
        fields[i] = add_output(pool, reading(add_task(pool, 60), reference), 80e6, "fields", i);
    for (unsigned i = 0; i < FIELDS * ANALYSES; i++) {
        struct task *analyse = reading(add_task(pool, 10), fields[i / ANALYSES]);
        reading(summary, add_output(pool, analyse, 50e3, "analysed", i));
    }
    add_output(pool, summary, 1e6, "result", 0);
}

static void *plant(struct generator *generator)
{
    for (unsigned i = 0; i < ARCHIVE_FILES; i++)
        generator_add_file(generator, 4e6, 0.3, false, "/archive/%02u/%03u", i / 50, i);
    for (unsigned i = 0; i < REFERENCES; i++)
        generator_add_file(generator, 50e6, 0.3, false, "/reference/%u", i);
    struct pool pool = {generator, .waiting = g_ptr_array_new_with_free_func(task_free)};
    return g_memdup2(&pool, sizeof pool);
}

static void clear(void *state)
{
    struct pool *pool = state;
    g_ptr_array_unref(pool->waiting);
    g_free(pool);
}

static bool is_ready(const struct pool *pool, const struct task *task)
{
    for (unsigned i = 0; i < task->inputs->len; i++)
        if (!generator_exists(pool->generator, g_array_index(task->inputs, uint32_t, i)))
            return false;
    return true;
}

static void job(struct generator *generator, void *state, unsigned worker G_GNUC_UNUSED)
{
    static void (*const shapes[])(struct pool *) = {add_mosaic, add_lanes, add_sweep};
    struct pool *pool = state;
    if (pool->waiting->len < WORKERS) {
        shapes[pool->runs % G_N_ELEMENTS(shapes)](pool);
        pool->runs++;
    }
    unsigned next = 0;
    while (next < pool->waiting->len && !is_ready(pool, pool->waiting->pdata[next]))
        next++;
    if (next == pool->waiting->len) {
        generator_rest(generator, 2);
        return;
    }

    const struct task *task = pool->waiting->pdata[next];
    for (unsigned i = 0; i < task->inputs->len; i++)
        generator_read(generator, g_array_index(task->inputs, uint32_t, i), i ? 0.05 : 1);
    for (unsigned i = 0; i < task->outputs->len; i++)
        generator_write(generator, g_array_index(task->outputs, uint32_t, i),
                        i ? 0.05 : task->seconds);
    g_ptr_array_remove_index(pool->waiting, next);
}

const struct workload workload_workflow = {
    "workflow", "graphs of tasks that pass files between workers", WORKERS, plant, job, clear,
};
