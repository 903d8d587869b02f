#include "tools/sim/input/trace.h"

#include <inttypes.h>

enum {
    RUN_LENGTH = 64 * 1024
};

static struct names names_new(void)
{
    return (struct names){g_ptr_array_new(), g_hash_table_new(g_str_hash, g_str_equal)};
}

static void names_free(struct names *names)
{
    g_ptr_array_unref(names->texts);
    g_hash_table_unref(names->numbers);
}

static uint32_t names_intern(struct names *names, GStringChunk *strings, const char *text)
{
    void *number;
    if (g_hash_table_lookup_extended(names->numbers, text, NULL, &number))
        return GPOINTER_TO_UINT(number);
    char *copy = g_string_chunk_insert(strings, text);
    g_hash_table_insert(names->numbers, copy, GUINT_TO_POINTER(names->texts->len));
    g_ptr_array_add(names->texts, copy);
    return names->texts->len - 1;
}

struct trace *trace_new(void)
{
    struct trace *trace = g_new(struct trace, 1);
    *trace = (struct trace){
        .paths = names_new(),
        .clients = names_new(),
        .sites = names_new(),
        .files = g_array_new(false, true, sizeof(struct trace_file)),
        .notes = g_ptr_array_new_with_free_func(g_free),
        .size_factor = 1,
        .start = INT64_MAX,
        .end = INT64_MIN,
        .spool = spool_new(RUN_LENGTH),
        .strings = g_string_chunk_new(64 * 1024),
    };
    return trace;
}

void trace_free(struct trace *trace)
{
    names_free(&trace->paths);
    names_free(&trace->clients);
    names_free(&trace->sites);
    g_array_unref(trace->files);
    g_ptr_array_unref(trace->notes);
    spool_free(trace->spool);
    g_string_chunk_free(trace->strings);
    g_free(trace);
}

void trace_declare(struct trace *trace, const char *path, uint64_t size)
{
    struct trace_file file = {.first_size = size, .declared = true};
    if (names_intern(&trace->paths, trace->strings, path) == trace->files->len)
        g_array_append_val(trace->files, file);
}

static int count_size(struct trace *trace, const struct spooled_request *request,
                      struct error *error)
{
    uint64_t size = request->size;
    if (request->file == trace->files->len)
        g_array_append_vals(trace->files,
                            &(struct trace_file){.first_size = size, .created = request->write}, 1);
    struct trace_file *file = trace_file(trace, request->file);
    file->reads += !request->write;
    if (size > file->largest_size) {
        trace->distinct_bytes += size - file->largest_size;
        file->largest_size = size;
    }
    if (trace->distinct_bytes > TRACE_BYTES_MAX)
        return error_set(error, EINVAL, "the files come to more than the limit of 1 EiB");
    return 0;
}

int trace_add(struct trace *trace, const struct trace_row *row, struct error *error)
{
    struct spooled_request request = {
        .time = row->time,
        .size = row->size,
        .file = names_intern(&trace->paths, trace->strings, row->path),
        .client = names_intern(&trace->clients, trace->strings, row->client),
        .site = row->site ? names_intern(&trace->sites, trace->strings, row->site) : 0,
        .write = row->write,
    };
    if (request.site >= TRACE_SITES_MAX)
        return error_set(error, EINVAL,
                         "more than the limit of %d sites; merge some, or remove the site column",
                         TRACE_SITES_MAX);
    if (MAX(request.file, request.client) >= TRACE_NAMES_MAX)
        return error_set(error, EINVAL,
                         "more than the limit of %d files or clients; split the trace",
                         TRACE_NAMES_MAX);

    trace->length++;
    trace->start = MIN(trace->start, row->time);
    trace->end = MAX(trace->end, row->time);
    int status = count_size(trace, &request, error);
    return status < 0 ? status : spool_append(trace->spool, &request, error);
}

struct copying {
    const struct trace *from;
    struct trace *to;
    struct error *error;
    uint64_t ties;
};

static int copy_request(void *context, const struct spooled_request *request)
{
    struct copying *copying = context;
    const struct trace *from = copying->from;
    struct trace_row row = {
        .time = request->time,
        .client = names_text(&from->clients, request->client),
        .path = names_text(&from->paths, request->file),
        .site = from->sites.texts->len ? names_text(&from->sites, request->site) : NULL,
        .size = request->size,
        .write = request->write,
    };
    copying->ties += request->time == copying->to->end;
    return trace_add(copying->to, &row, copying->error);
}

/* Policies break ties by number, so names are numbered again as if the rows had come in order. */
static int put_in_order(struct trace *trace, struct error *error)
{
    g_autoptr(Trace) sorted = trace_new();
    struct copying copying = {trace, sorted, error, 0};
    int status = spool_each(trace->spool, copy_request, &copying, error);
    if (status < 0)
        return status;
    sorted->sizes_are_replies = trace->sizes_are_replies;
    for (unsigned i = 0; i < trace->notes->len; i++)
        trace_note(sorted, "%s", (char *)trace->notes->pdata[i]);
    if (copying.ties)
        trace_note(sorted,
                   "rows were sorted by time; for those with equal times, %" PRIu64
                   " in all, the file's order decides",
                   copying.ties);
    struct trace unsorted = *trace;
    *trace = *sorted;
    *sorted = unsorted;
    return 0;
}

int trace_finish(struct trace *trace, struct error *error)
{
    int status = spool_disorder(trace->spool) ? put_in_order(trace, error) : 0;
    for (uint32_t file = 0; trace->sizes_are_replies && file < trace->files->len; file++)
        trace_file(trace, file)->first_size = trace_file(trace, file)->largest_size;
    return status;
}

int trace_multiply_sizes(struct trace *trace, uint64_t factor, struct error *error)
{
    if (trace->distinct_bytes > TRACE_BYTES_MAX / factor)
        return error_set(error, EINVAL, "the files would come to more than the limit of 1 EiB");
    for (uint32_t number = 0; number < trace->files->len; number++) {
        const struct trace_file *file = trace_file(trace, number);
        if (MAX(file->first_size, file->largest_size) > TRACE_SIZE_MAX / factor)
            return error_set(error, EINVAL, "a file would be larger than the limit of 1 PiB");
    }
    for (uint32_t number = 0; number < trace->files->len; number++) {
        trace_file(trace, number)->first_size *= factor;
        trace_file(trace, number)->largest_size *= factor;
    }
    trace->distinct_bytes *= factor;
    trace->size_factor *= factor;
    return 0;
}

void trace_note(struct trace *trace, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    g_ptr_array_add(trace->notes, g_strdup_vprintf(format, arguments));
    va_end(arguments);
}

struct visiting {
    const struct trace *trace;
    int (*visit)(void *context, const struct spooled_request *request);
    void *context;
};

static int visit_request(void *context, const struct spooled_request *spooled)
{
    const struct visiting *visiting = context;
    struct spooled_request request = *spooled;
    request.time -= visiting->trace->start;
    request.size *= visiting->trace->size_factor;
    if (visiting->trace->sizes_are_replies)
        request.size = trace_file(visiting->trace, request.file)->largest_size;
    return visiting->visit(visiting->context, &request);
}

int trace_each(const struct trace *trace,
               int (*visit)(void *context, const struct spooled_request *request), void *context,
               struct error *error)
{
    return spool_each(trace->spool, visit_request, &(struct visiting){trace, visit, context},
                      error);
}
