/* Generated traces, of the kinds of work that filesystems see and web servers do not. */
#pragma once

#include "tools/sim/input/trace.h"
#include "tools/sim/random.h"

struct generator;

/* Clients work side by side, each on one job after another. */
struct workload {
    const char *name, *summary;
    unsigned clients;
    void *(*plant)(struct generator *generator); /* adds the files, and returns its state */
    void (*job)(struct generator *generator, void *state, unsigned client); /* a step at least */
    void (*clear)(void *state);
};

extern const struct workload workload_bait, workload_build, workload_loop, workload_pipeline,
    workload_release, workload_scan, workload_shifting, workload_training, workload_twice,
    workload_workflow, workload_write_heavy, workload_zipf;

/* NULL if there is none of that name; the message then lists those that there are. */
const struct workload *workload_find(const char *name, struct error *error);

int workload_generate(const struct workload *workload, uint64_t requests, uint32_t seed,
                      struct trace **trace, struct error *error);

/* For workloads. */

GRand *generator_dice(const struct generator *generator);
double generator_now(const struct generator *generator);

/* Adds a file of about this size. Files are numbered from 0. It exists from the start, unless it is
 * an `output`, which must be written before it is read. */
uint32_t generator_add_file(struct generator *generator, double median_size, double spread,
                            bool output, const char *format, ...) G_GNUC_PRINTF(5, 6);

/* Whether a file is there by now: an output is once its write has been made. */
bool generator_exists(const struct generator *generator, uint32_t file);

/* Add a step to the job, made on average `pause` seconds after the one before. */
void generator_read(struct generator *generator, uint32_t file, double pause);
void generator_write(struct generator *generator, uint32_t file, double pause);
void generator_rest(struct generator *generator, double pause); /* makes no request */
