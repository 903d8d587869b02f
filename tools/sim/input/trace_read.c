#include "tools/sim/input/trace_read.h"

#include <inttypes.h>
#include <math.h>

#include "tools/cli/output.h"
#include "tools/sim/input/access_log.h"
#include "tools/sim/input/csv.h"
#include "tools/sim/input/notation.h"

/* Seconds since 1970 stay below this, and milliseconds do not. */
#define SECONDS_MAX 1e11

enum {
    TIME,
    CLIENT,
    PATH,
    SIZE,
    OP,
    SITE
};

static const struct column columns[] = {
    [TIME] = {"time times timeseconds timestamp seconds datetime", true},
    [CLIENT] = {"client clientid user host", true},
    [PATH] = {"path file filename filepath url", true},
    [SIZE] = {"size sizeb sizebytes bytes filesize", true},
    [OP] = {"op operation", true},
    [SITE] = {"site location", false},
};

/* Lines of one kind that were passed over. */
struct omitted {
    uint64_t count, first_line;
};

struct reader {
    const struct trace_reading *how;
    struct lines *lines;
    struct csv *csv;
    struct trace *trace;
    struct notation notation;
    bool times_are_dates;
    struct omitted broken, unanswered, comments;
    struct error first_breakage;
};

static void omit(struct omitted *omitted, uint64_t line)
{
    if (omitted->count++ == 0)
        omitted->first_line = line;
}

/* Given the error of a row that makes no sense, returns 0 to go on without it. */
static int handle_broken(struct reader *reader, struct error *error)
{
    if (!reader->how->skip_broken) {
        if (error)
            g_strlcat(error->message, " (--skip-broken leaves such lines out)",
                      sizeof error->message);
        return -EINVAL;
    }
    if (reader->broken.count == 0 && error)
        reader->first_breakage = *error;
    omit(&reader->broken, lines_number(reader->lines));
    return 0;
}

static int add_row(struct reader *reader, const struct trace_row *row, struct error *error)
{
    if (reader->trace->length % PROGRESS_STRIDE == PROGRESS_STRIDE - 1) {
        uint64_t size = lines_file_size(reader->lines);
        output_progress("reading the trace", lines_bytes_read(reader->lines), size);
    }
    int status = trace_add(reader->trace, row, error);
    return status < 0 ? lines_blame(reader->lines, lines_number(reader->lines), status, error) : 0;
}

/* CSV */

static bool looks_like_date(const char *text)
{
    size_t digits = strspn(text, "0123456789");
    return digits > 0 && (strpbrk(text, ":/") || text[digits] == '-');
}

static int parse_time(struct reader *reader, int64_t *time, struct error *error)
{
    const char *text = csv_cell(reader->csv, TIME);
    bool is_date = looks_like_date(text);
    double seconds = 0;
    int status =
        is_date ? notation_date(text, time, error)
                : notation_number(&reader->notation, text, csv_line(reader->csv), &seconds, error);
    if (status < 0)
        return status;
    if (fabs(seconds) > SECONDS_MAX)
        return error_set(error, EINVAL, "too large for seconds; divide milliseconds by 1000");
    if (reader->trace->length > 0 && is_date != reader->times_are_dates)
        return error_set(error, EINVAL, "earlier rows give %s; use one kind throughout",
                         is_date ? "seconds" : "dates");
    reader->times_are_dates = is_date;
    if (!is_date)
        *time = llround(seconds * G_USEC_PER_SEC);
    return 0;
}

static int parse_op(const char *text, bool *write, struct error *error)
{
    *write = g_ascii_tolower(*text) == 'w';
    if ((*write || g_ascii_tolower(*text) == 'r') &&
        (!text[1] || g_ascii_strcasecmp(text, *write ? "write" : "read") == 0))
        return 0;
    return error_set(error, EINVAL, "neither r nor w");
}

static int parse_row(struct reader *reader, struct trace_row *row, struct error *error)
{
    const struct csv *csv = reader->csv;
    *row = (struct trace_row){
        .client = csv_cell(csv, CLIENT),
        .path = csv_cell(csv, PATH),
        .site = csv_has_column(csv, SITE) ? csv_cell(csv, SITE) : NULL,
    };
    if (parse_time(reader, &row->time, error) < 0)
        return csv_blame(csv, TIME, -EINVAL, error);
    if (!*row->path)
        return csv_blame(csv, PATH, error_set(error, EINVAL, "it is empty; fill it in"), error);
    if (notation_size(&reader->notation, csv_cell(csv, SIZE), csv_line(csv), &row->size, error) < 0)
        return csv_blame(csv, SIZE, -EINVAL, error);
    if (parse_op(csv_cell(csv, OP), &row->write, error) < 0)
        return csv_blame(csv, OP, -EINVAL, error);
    if (row->site && !*row->site) {
        error_set(error, EINVAL, "it is empty; name a site in every row, or remove the column");
        return csv_blame(csv, SITE, -EINVAL, error);
    }
    return 0;
}

static int read_csv(struct reader *reader, struct error *error)
{
    int status;
    while ((status = csv_next_row(reader->csv, error)) > 0 || status == -EBADMSG) {
        struct trace_row row;
        if (status > 0 && parse_row(reader, &row, error) == 0)
            status = add_row(reader, &row, error);
        else
            status = handle_broken(reader, error);
        if (status < 0)
            return status;
    }
    if (status == 0 && notation_settle(&reader->notation, csv_separator(reader->csv), error) < 0)
        return lines_blame(reader->lines, reader->notation.guess_line, -EINVAL, error);
    return status;
}

/* Web server logs */

static bool is_log_line(const char *line)
{
    g_autofree char *copy = g_strdup(line);
    return !access_log_parse(copy, &(struct log_access){0});
}

static bool delivered_a_file(const struct log_access *access)
{
    return g_str_equal(access->method, "GET") && *access->target &&
           (access->status == 200 || access->status == 206 || access->status == 304);
}

static int read_log_line(struct reader *reader, char *line, struct error *error)
{
    uint64_t number = lines_number(reader->lines);
    if (!line[strspn(line, " \t\x1a")])
        return 0;
    if (line[0] == '#') {
        omit(&reader->comments, number);
        return 0;
    }
    struct log_access access;
    const char *fault = access_log_parse(line, &access);
    if (fault) {
        error_set(error, EINVAL, "%s", fault);
        lines_blame(reader->lines, number, -EINVAL, error);
        return handle_broken(reader, error);
    }
    if (!delivered_a_file(&access)) {
        omit(&reader->unanswered, number);
        return 0;
    }
    struct trace_row row = {access.time, access.client, access.target, .size = access.bytes};
    return add_row(reader, &row, error);
}

static int read_log(struct reader *reader, char *line, struct error *error)
{
    reader->trace->sizes_are_replies = true;
    int status;
    do {
        status = read_log_line(reader, line, error);
    } while (status == 0 && (status = lines_next(reader->lines, &line, error)) > 0);
    return status;
}

/* Either */

static int read_either(struct reader *reader, struct error *error)
{
    for (;;) {
        char *line = NULL;
        int status = lines_next(reader->lines, &line, error);
        if (status > 0 && is_log_line(line))
            return read_log(reader, line, error);
        if (status >= 0)
            status = csv_offer_header(reader->csv, line, error);
        if (status != 0)
            return status < 0 ? status : read_csv(reader, error);
    }
}

static void note_omissions(const struct reader *reader)
{
    struct trace *trace = reader->trace;
    uint64_t remarks = csv_lines_skipped(reader->csv) + reader->comments.count;
    if (remarks)
        trace_note(trace, "lines passed over as a title, comment or repeated header: %" PRIu64,
                   remarks);
    if (reader->unanswered.count)
        trace_note(trace,
                   "lines left out as no GET answered 200, 206 or 304: %" PRIu64
                   ", from line %" PRIu64,
                   reader->unanswered.count, reader->unanswered.first_line);
    if (reader->broken.count)
        trace_note(trace, "broken lines left out: %" PRIu64 "; the first is %s",
                   reader->broken.count, reader->first_breakage.message);
    /* A spreadsheet's dates are days since 1900, and pass for seconds. */
    if (trace->length > 1 && trace->start > 30000e6 && trace->end < 60000e6 &&
        trace->end - trace->start < 400e6 && trace->end % G_USEC_PER_SEC)
        trace_note(trace, "times are taken as seconds; if they are a spreadsheet's dates, save "
                          "them as ISO dates");
}

int trace_read(const char *path, const struct trace_reading *how, struct trace **result,
               struct error *error)
{
    g_autoptr(Lines) lines = NULL;
    int status = lines_open(path, &lines, error);
    if (status < 0)
        return status;

    g_autoptr(Csv) csv = csv_new(lines, columns, G_N_ELEMENTS(columns));
    g_autoptr(Trace) trace = trace_new();
    struct reader reader = {how, lines, csv, trace, .notation.decimal = how->decimal};
    if ((status = read_either(&reader, error)) < 0)
        return status;
    note_omissions(&reader);
    if (trace->length == 0) {
        unsigned notes = trace->notes->len;
        error_set(error, EINVAL, "no requests to simulate%s%s", notes ? "; " : "",
                  notes ? (char *)trace->notes->pdata[notes - 1] : "");
        return lines_blame(lines, 0, -EINVAL, error);
    }
    if ((status = trace_finish(trace, error)) == 0)
        *result = g_steal_pointer(&trace);
    return status;
}
