#include <inttypes.h>
#include <stdio.h>

#include "metadata/history.h"
#include "metadata/namespace.h"
#include "tools/output.h"
#include "tools/verb.h"

struct trace {
    struct history *history;
    struct database *database;
    int64_t since; /* milliseconds since 1970 */
    FILE *out;
};

static void append_field(GString *row, const char *text)
{
    if (!strpbrk(text, ",;\t\"\r\n") && !g_str_has_suffix(text, " ")) {
        g_string_append_printf(row, "%s,", text);
        return;
    }
    g_autoptr(GString) escaped = g_string_new(text);
    g_string_replace(escaped, "\"", "\"\"", 0);
    g_string_append_printf(row, "\"%s\",", escaped->str);
}

/* The history has no names: a file that is gone is called by its number. */
static char *path_of(struct view *view, const struct access *access)
{
    struct inode inode;
    char *path = inode_get(view, access->file, &inode) && inode.links > 0
                     ? inode_path(view, access->file)
                     : NULL;
    if (path)
        return path;
    g_autofree char *directory = inode_path(view, access->directory);
    g_autofree char *name = g_strdup_printf("#%" PRIu64, access->file);
    return g_build_filename(directory ?: "/#gone", name, NULL);
}

/* A write is counted as it starts, before the file has its size. */
static uint64_t size_of(struct view *view, const struct access *access)
{
    struct inode inode;
    if (access->kind != ACCESS_READ && access->size == 0 && inode_get(view, access->file, &inode))
        return inode.version.size;
    return access->size;
}

/* One row for each access, made before any is written: a slow reader must not hold a view. */
static GPtrArray *format_rows(struct trace *trace, uint32_t node, const GArray *accesses)
{
    auto_view struct view view = view_read(trace->database);
    struct member member;
    if (!member_get(&view, node, &member))
        member = (struct member){.name = "unknown", .location = "unknown/unknown"};
    GPtrArray *rows = g_ptr_array_new_with_free_func(g_free);
    for (guint i = 0; i < accesses->len; i++) {
        const struct access *access = &g_array_index(accesses, struct access, i);
        g_autofree char *path = path_of(&view, access);
        GString *row = g_string_new(NULL);
        g_string_printf(row, "%" PRId64 ".%03d,", access->time / 1000, (int)(access->time % 1000));
        append_field(row, member.name);
        append_field(row, path);
        g_string_append_printf(row, "%" PRIu64 ",%c,%s\n", size_of(&view, access),
                               access->kind == ACCESS_READ ? 'r' : 'w', member.location);
        g_ptr_array_add(rows, g_string_free(row, false));
    }
    return rows;
}

static void write_batch(struct trace *trace, const struct batch *batch)
{
    g_autoptr(GArray) accesses = g_array_new(false, false, sizeof(struct access));
    if (!accesses_decode(batch->bytes, accesses))
        output_warning("passed over a damaged batch of requests");
    g_autoptr(GPtrArray) rows = format_rows(trace, batch->node, accesses);
    for (guint i = 0; i < accesses->len; i++) {
        const struct access *access = &g_array_index(accesses, struct access, i);
        for (uint32_t left = access->count; left > 0 && access->time >= trace->since; left--)
            fputs(rows->pdata[i], trace->out);
    }
}

static int write_trace(struct trace *trace, const char *path, struct error *error)
{
    trace->out = path ? fopen(path, "we") : stdout;
    if (!trace->out)
        return error_from_errno(error, "cannot write %s", path);
    fputs("time,client,path,size,op,site\n", trace->out);

    struct marks cursor = {0}, until;
    history_marks(trace->history, &until);
    g_autoptr(GByteArray) buffer = g_byte_array_new();
    struct batch batch;
    while (!ferror(trace->out) && history_next(trace->history, &cursor, &until, buffer, &batch))
        write_batch(trace, &batch);

    bool failed = fflush(trace->out) != 0 || ferror(trace->out);
    if ((path && fclose(trace->out) != 0) || failed)
        return error_from_errno(error, "cannot write %s", path ?: "the trace");
    return 0;
}

static int run(struct command *command, struct error *error)
{
    int64_t span = clock_wall();
    int status = command_duration(command, "since", &span, error);
    if (status != 0)
        return status;

    json_auto_t *reply = NULL;
    command_call(command, "flush_history", NULL, &reply, NULL);
    if (!json_is_true(json_object_get(reply, "current")))
        output_warning("this node is stopped or cut off: the latest requests may be missing");

    struct trace trace = {.since = (clock_wall() - span) / MILLISECOND};
    trace.history = history_new(command->state->history, 0);
    status = history_open(trace.history, error)
                 ?: database_open(command->state->mirror, false, &trace.database, error);
    if (status == 0) {
        status = write_trace(&trace, command_value(command, "output"), error);
        database_close(trace.database);
    }
    history_free(trace.history);
    return status;
}

const struct verb verb_trace = {
    .name = "trace",
    .summary = "write the recorded requests as a trace for the simulator",
    .details = "The trace is CSV, with the requests of all nodes as far back as the history goes.",
    .example = "aspenfs trace --since 7d -o week.csv\n"
               "aspenfs sim --trace week.csv --capacity 10% --policy auto,lru",
    .flags = (const struct flag[]){{"since", 0, "DURATION", "only this far back"},
                                   {"output", 'o', "FILE", "write there, not to standard output"},
                                   {0}},
    .run = run,
};
