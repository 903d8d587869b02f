#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "common/node/names.h"
#include "metadata/tables/namespace.h"
#include "replicator/demand/history/timeline.h"
#include "tools/cli/output.h"
#include "tools/cli/verb.h"

struct trace {
    struct history *history;
    struct marks until;
    struct database *database;
    int64_t since;     /* milliseconds since 1970 */
    GHashTable *sizes; /* a set of struct written */
    FILE *out;
    bool terminal;
};

/* A write is counted as it starts. What it made of the file is seen by the next read. */
struct written {
    uint64_t file;
    int64_t time;
    uint64_t size;
};

static unsigned hash_written(const void *key)
{
    const struct written *write = key;
    return g_int64_hash(&write->file) * 31 + g_int64_hash(&write->time);
}

static gboolean same_written(const void *left, const void *right)
{
    const struct written *a = left, *b = right;
    return a->file == b->file && a->time == b->time;
}

static GHashTable *find_sizes(const struct trace *trace)
{
    GHashTable *sizes = g_hash_table_new_full(hash_written, same_written, g_free, NULL);
    g_autoptr(GHashTable) unread = g_hash_table_new_full(g_int64_hash, g_int64_equal, g_free, NULL);
    struct timeline *timeline = timeline_new(trace->history, &trace->until);
    uint32_t node;
    for (struct access access; timeline_next(timeline, &node, &access);) {
        struct written *write;
        if (access.kind != ACCESS_READ && access.time >= trace->since) {
            g_hash_table_add(
                unread, g_memdup2(&(struct written){access.file, access.time, 0}, sizeof *write));
        } else if (g_hash_table_steal_extended(unread, &access.file, (void **)&write, NULL)) {
            write->size = access.size;
            g_hash_table_add(sizes, write);
        }
    }
    timeline_free(timeline);
    return sizes;
}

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

static uint64_t size_of(const struct trace *trace, struct view *view, const struct access *access)
{
    if (access->kind == ACCESS_READ)
        return access->size;
    const struct written *write =
        g_hash_table_lookup(trace->sizes, &(struct written){access->file, access->time, 0});
    struct inode inode;
    return write                                   ? write->size
           : inode_get(view, access->file, &inode) ? inode.version.size
                                                   : access->size;
}

/* The row is written afterwards: a slow reader must not hold a view. */
static void format_row(GString *row, const struct trace *trace, uint32_t node,
                       const struct access *access)
{
    auto_view struct view view = view_read(trace->database);
    struct member member;
    if (!member_get(&view, node, &member))
        member = (struct member){.name = "unknown", .location = "unknown/unknown"};
    g_autofree char *path = path_of(&view, access);
    g_autofree char *printable = trace->terminal ? name_printable(path) : NULL;
    g_string_printf(row, "%" PRId64 ".%03d,", access->time / 1000, (int)(access->time % 1000));
    append_field(row, member.name);
    append_field(row, printable ?: path);
    g_string_append_printf(row, "%" PRIu64 ",%c,%s\n", size_of(trace, &view, access),
                           access->kind == ACCESS_READ ? 'r' : 'w', member.location);
}

static void write_rows(struct trace *trace)
{
    history_marks(trace->history, &trace->until);
    trace->sizes = find_sizes(trace);
    fputs("time,client,path,size,op,site\n", trace->out);
    g_autoptr(GString) row = g_string_new(NULL);
    struct timeline *timeline = timeline_new(trace->history, &trace->until);
    uint32_t node;
    for (struct access access; !ferror(trace->out) && timeline_next(timeline, &node, &access);) {
        if (access.time < trace->since)
            continue;
        format_row(row, trace, node, &access);
        for (uint32_t i = 0; i < access.count; i++)
            fputs(row->str, trace->out);
    }
    if (timeline_damaged(timeline) > 0)
        output_warning("passed over %u damaged batches of requests", timeline_damaged(timeline));
    timeline_free(timeline);
    g_hash_table_unref(trace->sizes);
}

/* It names every user's files, so a new one is private. */
static FILE *create(const char *path)
{
    int descriptor = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    return descriptor < 0 ? NULL : fdopen(descriptor, "w");
}

static int write_trace(struct trace *trace, const char *path, struct error *error)
{
    trace->out = path ? create(path) : stdout;
    if (!trace->out)
        return error_from_errno(error, "cannot write %s", path);
    trace->terminal = isatty(fileno(trace->out));
    write_rows(trace);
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
    .details = "The trace is CSV, with the requests of all nodes in order of time, as far back as\n"
               "the history goes: 64 MiB, or several million requests. A file that is gone is\n"
               "called #INODE. The trace names every user's files, so -o makes a private one.",
    .example = "aspenfs trace --since 7d -o week.csv\n"
               "aspenfs sim --trace week.csv --capacity 10% --policy auto,lru",
    .flags = (const struct flag[]){{"since", 0, "DURATION", "only this far back"},
                                   {"output", 'o', "FILE", "write there, not to standard output"},
                                   {0}},
    .run = run,
};
