/* A trace: requests in order of time, with their files, clients and sites numbered from 0 in order
 * of first appearance. Memory follows the distinct names, and not the number of requests. */
#pragma once

#include "tools/sim/input/spool.h"

enum {
    PROGRESS_STRIDE = 32 * 1024, /* requests between two drawings of a progress bar */
    TRACE_SITES_MAX = 1024,
    TRACE_NAMES_MAX = 100 * 1000 * 1000, /* of files, and of clients */
};

#define TRACE_SIZE_MAX ((uint64_t)1 << 50)  /* of a file */
#define TRACE_BYTES_MAX ((uint64_t)1 << 60) /* of all files */

/* Distinct strings and their numbers. */
struct names {
    GPtrArray *texts;
    GHashTable *numbers;
};

struct trace_file {
    uint64_t first_size, largest_size;
    uint64_t reads;
    bool declared; /* known to exist from the start, although it may never be asked for */
    bool created;  /* by its first request, which is a write */
};

typedef struct trace {
    struct names paths, clients, sites; /* no sites if the trace names none */
    GArray *files;                      /* of struct trace_file */
    bool sizes_are_replies;             /* so that a file's size is the largest of them */
    bool clients_take_turns;            /* they are dealt to the sites in turn, instead of hashed */
    GPtrArray *notes;                   /* sentences for the user on how the input was taken */
    uint64_t length, distinct_bytes;
    uint64_t size_factor; /* by which the spooled sizes are multiplied */
    int64_t start, end;   /* the first and the last time, as given */
    struct spool *spool;
    GStringChunk *strings;
} Trace;

struct trace_row {
    int64_t time; /* microseconds */
    const char *client, *path;
    const char *site; /* NULL in every row or in none */
    uint64_t size;
    bool write;
};

struct trace *trace_new(void);
void trace_free(struct trace *trace);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Trace, trace_free)

/* For a generated trace, whose rows must then come in order. */
void trace_declare(struct trace *trace, const char *path, uint64_t size);

/* Rows may come in any order. Call trace_finish after the last. */
int trace_add(struct trace *trace, const struct trace_row *row, struct error *error);
int trace_finish(struct trace *trace, struct error *error);

/* Makes every file of a finished trace `factor` times as large, unless that passes a limit. */
int trace_multiply_sizes(struct trace *trace, uint64_t factor, struct error *error);

void trace_note(struct trace *trace, const char *format, ...) G_GNUC_PRINTF(2, 3);

/* As spool_each, with times counted from the first request. */
int trace_each(const struct trace *trace,
               int (*visit)(void *context, const struct spooled_request *request), void *context,
               struct error *error);

static inline const char *names_text(const struct names *names, uint32_t number)
{
    return names->texts->pdata[number];
}

static inline struct trace_file *trace_file(const struct trace *trace, uint32_t file)
{
    return &g_array_index(trace->files, struct trace_file, file);
}
