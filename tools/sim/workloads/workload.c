#include "tools/sim/workloads/workload.h"

#include <math.h>

#include "tools/cli/output.h"
#include "tools/sim/engine/event_queue.h"

struct generated_file {
    uint64_t size;
    bool exists;
};

enum step_kind {
    STEP_READ,
    STEP_WRITE,
    STEP_REST
};

struct step {
    uint32_t file;
    enum step_kind kind;
    double pause;
};

struct worker {
    unsigned number;
    char name[16];
    GArray *steps;
    unsigned next;
};

struct generator {
    GRand *dice;
    double now;
    struct trace *trace;
    GPtrArray *paths;
    GArray *files;         /* of struct generated_file */
    struct worker *worker; /* whose job is being drawn up */
};

const struct workload *workload_find(const char *name, struct error *error)
{
    static const struct workload *const all[] = {
        &workload_build,   &workload_training, &workload_workflow,    &workload_pipeline,
        &workload_release, &workload_shifting, &workload_write_heavy, &workload_scan,
        &workload_zipf,    &workload_loop,     &workload_twice,       &workload_bait};
    g_autoptr(GString) known = g_string_new(NULL);
    for (size_t i = 0; i < G_N_ELEMENTS(all); i++) {
        if (g_ascii_strcasecmp(name, all[i]->name) == 0)
            return all[i];
        g_string_append_printf(known, "%s%s", i ? ", " : "", all[i]->name);
    }
    error_set(error, ENOENT, "there is no workload '%.60s'; choose from %s", name, known->str);
    return NULL;
}

GRand *generator_dice(const struct generator *generator)
{
    return generator->dice;
}

double generator_now(const struct generator *generator)
{
    return generator->now;
}

uint32_t generator_add_file(struct generator *generator, double median_size, double spread,
                            bool output, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    char *path = g_strdup_vprintf(format, arguments);
    va_end(arguments);

    uint64_t size = ceil(random_lognormal(generator->dice, median_size, spread));
    if (!output)
        trace_declare(generator->trace, path, size);
    g_array_append_vals(generator->files, &(struct generated_file){size, !output}, 1);
    g_ptr_array_add(generator->paths, path);
    return generator->paths->len - 1;
}

bool generator_exists(const struct generator *generator, uint32_t file)
{
    return g_array_index(generator->files, struct generated_file, file).exists;
}

static void add_step(struct generator *generator, uint32_t file, enum step_kind kind, double pause)
{
    struct step step = {file, kind, random_exponential(generator->dice, pause)};
    g_array_append_val(generator->worker->steps, step);
}

void generator_read(struct generator *generator, uint32_t file, double pause)
{
    add_step(generator, file, STEP_READ, pause);
}

void generator_write(struct generator *generator, uint32_t file, double pause)
{
    add_step(generator, file, STEP_WRITE, pause);
}

void generator_rest(struct generator *generator, double pause)
{
    add_step(generator, 0, STEP_REST, pause);
}

static void schedule(struct generator *generator, const struct workload *workload, void *state,
                     struct worker *worker, struct event_queue *event_queue)
{
    if (worker->next == worker->steps->len) {
        g_array_set_size(worker->steps, worker->next = 0);
        generator->worker = worker;
        workload->job(generator, state, worker->number);
    }
    double pause = g_array_index(worker->steps, struct step, worker->next).pause;
    event_queue_add(event_queue, generator->now + pause, worker);
}

static int take_step(struct generator *generator, struct worker *worker, struct error *error)
{
    const struct step *step = &g_array_index(worker->steps, struct step, worker->next++);
    if (step->kind == STEP_REST)
        return 0;
    struct generated_file *file =
        &g_array_index(generator->files, struct generated_file, step->file);
    g_assert(file->exists || step->kind == STEP_WRITE);
    file->exists = true;
    struct trace_row row = {
        .time = llround(generator->now * G_USEC_PER_SEC),
        .client = worker->name,
        .path = generator->paths->pdata[step->file],
        .size = file->size,
        .write = step->kind == STEP_WRITE,
    };
    return trace_add(generator->trace, &row, error);
}

static int run_workers(struct generator *generator, const struct workload *workload,
                       uint64_t requests, struct error *error)
{
    void *state = workload->plant(generator);
    g_autofree struct worker *workers = g_new(struct worker, workload->clients);
    struct event_queue *event_queue = event_queue_new();
    for (unsigned i = 0; i < workload->clients; i++) {
        workers[i] = (struct worker){i, .steps = g_array_new(false, false, sizeof(struct step))};
        g_snprintf(workers[i].name, sizeof workers[i].name, "client%u", i);
        schedule(generator, workload, state, &workers[i], event_queue);
    }
    int status = 0;
    while (generator->trace->length < requests && status == 0) {
        generator->now = event_queue_next(event_queue);
        struct worker *worker = event_queue_take(event_queue);
        status = take_step(generator, worker, error);
        schedule(generator, workload, state, worker, event_queue);
        if (generator->trace->length % PROGRESS_STRIDE == PROGRESS_STRIDE - 1)
            output_progress("generating the trace", generator->trace->length, requests);
    }
    event_queue_free(event_queue, NULL);
    workload->clear(state);
    for (unsigned i = 0; i < workload->clients; i++)
        g_array_unref(workers[i].steps);
    return status;
}

int workload_generate(const struct workload *workload, uint64_t requests, uint32_t seed,
                      struct trace **made, struct error *error)
{
    g_autoptr(Trace) trace = trace_new();
    g_autoptr(GRand) dice = g_rand_new_with_seed(seed);
    g_autoptr(GPtrArray) paths = g_ptr_array_new_with_free_func(g_free);
    g_autoptr(GArray) files = g_array_new(false, false, sizeof(struct generated_file));
    struct generator generator = {dice, .trace = trace, .paths = paths, .files = files};
    trace->clients_take_turns = true;
    int status = run_workers(&generator, workload, requests, error);
    if (status == 0 && (status = trace_finish(trace, error)) == 0)
        *made = g_steal_pointer(&trace);
    return status;
}
