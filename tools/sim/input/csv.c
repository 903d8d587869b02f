#include "tools/sim/input/csv.h"

#include <inttypes.h>

enum {
    ABSENT = -1
};

struct csv {
    struct lines *lines;
    const struct column *columns;
    size_t count;
    char separator;
    int position[CSV_COLUMNS_MAX];
    unsigned header_width;
    GString *record; /* the row's lines, joined */
    char *unquoted;  /* its cells, one after another */
    GPtrArray *cells;
    uint64_t line, skipped;
    /* The line that came nearest to being a header, to say what it lacked. */
    struct {
        size_t found;
        uint64_t line;
        size_t missing;
    } nearest;
};

struct csv *csv_new(struct lines *lines, const struct column *columns, size_t count)
{
    g_assert(count <= CSV_COLUMNS_MAX);
    struct csv *csv = g_new(struct csv, 1);
    *csv = (struct csv){
        .lines = lines,
        .columns = columns,
        .count = count,
        .record = g_string_new(NULL),
        .unquoted = g_malloc(LINE_LENGTH_MAX + 1),
        .cells = g_ptr_array_new(),
    };
    return csv;
}

void csv_free(struct csv *csv)
{
    g_string_free(csv->record, true);
    g_free(csv->unquoted);
    g_ptr_array_unref(csv->cells);
    g_free(csv);
}

/* Cells */

enum split {
    SPLIT_DONE,
    SPLIT_OPEN_QUOTE,
    SPLIT_STRAY_QUOTE
};

static const char *skip_blanks(const char *text, char separator)
{
    for (;;) {
        if (*text == ' ' || (*text == '\t' && separator != '\t'))
            text++;
        else if (text[0] == '\xc2' && text[1] == '\xa0')
            text += 2;
        else
            return text;
    }
}

/* Returns what follows the closing quote, or NULL if there is none. */
static const char *copy_quoted(const char *in, char **out)
{
    for (in++; *in; in++) {
        if (*in == '"' && *++in != '"')
            return in;
        *(*out)++ = *in;
    }
    return NULL;
}

static const char *copy_bare(const char *in, char separator, char **out)
{
    const char *next = strchrnul(in, separator), *end = next;
    for (;;) {
        if (end > in && (end[-1] == ' ' || end[-1] == '\t'))
            end--;
        else if (end > in + 1 && end[-2] == '\xc2' && end[-1] == '\xa0')
            end -= 2;
        else
            break;
    }
    *out = mempcpy(*out, in, end - in);
    return next;
}

static enum split split(struct csv *csv, const char *in)
{
    char *out = csv->unquoted, separator = csv->separator;
    g_ptr_array_set_size(csv->cells, 0);
    for (;; in++) {
        g_ptr_array_add(csv->cells, out);
        in = skip_blanks(in, separator);
        in = *in == '"' ? copy_quoted(in, &out) : copy_bare(in, separator, &out);
        *out++ = '\0';
        if (!in)
            return SPLIT_OPEN_QUOTE;
        in = skip_blanks(in, separator);
        if (*in != separator)
            return *in ? SPLIT_STRAY_QUOTE : SPLIT_DONE;
    }
}

static const char *cell_at(const struct csv *csv, int position)
{
    return position != ABSENT && position < (int)csv->cells->len ? csv->cells->pdata[position] : "";
}

/* The number of cells up to the last that is not empty. */
static unsigned filled_width(const struct csv *csv)
{
    unsigned width = csv->cells->len;
    while (width > 0 && !*cell_at(csv, width - 1))
        width--;
    return width;
}

/* The header */

static int name_length(const struct column *column)
{
    return strcspn(column->names, " ");
}

/* Letters outside ASCII count too, or "time (µs)" would pass for "time (s)". */
static const char *next_letter(const char *text)
{
    while (*text) {
        gunichar letter = g_utf8_get_char_validated(text, -1);
        bool valid = g_unichar_validate(letter);
        if (g_unichar_isalnum(valid ? letter : (unsigned char)*text))
            break;
        text = valid ? g_utf8_next_char(text) : text + 1;
    }
    return text;
}

/* Whether `cell` has the letters and digits of the word at `name`, whatever lies between them. */
static bool spells(const char *cell, const char *name)
{
    for (;; cell++, name++) {
        cell = next_letter(cell);
        name += *name == '_';
        if (!*cell)
            return !*name || *name == ' ';
        if (g_ascii_tolower(*cell) != *name)
            return false;
    }
}

/* 2 for the column's name, 1 for another of its spellings, else 0. */
static int match(const struct column *column, const char *cell)
{
    if (g_ascii_isdigit(*cell))
        return 0; /* as in nearly every row, each of which might be a header again */
    for (const char *name = column->names; *name; name += strspn(name, " ")) {
        if (spells(cell, name))
            return name == column->names ? 2 : 1;
        name += strcspn(name, " ");
    }
    return 0;
}

/* Returns whether two cells have an equal claim to be the column. */
static bool locate_column(struct csv *csv, size_t column)
{
    int best = 0;
    bool tied = false;
    csv->position[column] = ABSENT;
    for (unsigned i = 0; i < csv->cells->len; i++) {
        int score = match(&csv->columns[column], cell_at(csv, i));
        if (score > best) {
            csv->position[column] = i;
            best = score;
            tied = false;
        } else if (score > 0 && score == best) {
            tied = true;
        }
    }
    return tied;
}

static int accept_as_header(struct csv *csv, struct error *error)
{
    size_t found = 0, missing = csv->count, doubled = csv->count;
    for (size_t column = csv->count; column-- > 0;) {
        if (locate_column(csv, column))
            doubled = column;
        if (csv->position[column] != ABSENT)
            found++;
        else if (csv->columns[column].required)
            missing = column;
    }
    if (missing < csv->count) {
        if (found > csv->nearest.found)
            csv->nearest = (typeof(csv->nearest)){found, csv->line, missing};
        return 0;
    }
    if (doubled < csv->count) {
        const struct column *column = &csv->columns[doubled];
        error_set(error, EINVAL, "two columns could be '%.*s'; rename or remove one",
                  name_length(column), column->names);
        return lines_blame(csv->lines, csv->line, -EINVAL, error);
    }
    csv->header_width = filled_width(csv);
    return 1;
}

static int header_is_missing(const struct csv *csv, struct error *error)
{
    g_autoptr(GString) wanted = g_string_new(NULL);
    for (const struct column *each = csv->columns; each < csv->columns + csv->count; each++)
        if (each->required)
            g_string_append_printf(wanted, "%s%.*s", wanted->len ? "," : "", name_length(each),
                                   each->names);

    if (csv->nearest.found > 1) {
        const struct column *column = &csv->columns[csv->nearest.missing];
        error_set(error, EINVAL, "the header has no column '%.*s'; it needs %s",
                  name_length(column), column->names, wanted->str);
        return lines_blame(csv->lines, csv->nearest.line, -EINVAL, error);
    }
    error_set(error, EINVAL, "%s; start the file with the line %s",
              csv->skipped ? "no header" : "empty", wanted->str);
    return lines_blame(csv->lines, csv->skipped ? 1 : 0, -EINVAL, error);
}

int csv_offer_header(struct csv *csv, const char *line, struct error *error)
{
    if (!line || csv->skipped > CSV_TITLE_LINES_MAX)
        return header_is_missing(csv, error);
    if (!line[strspn(line, " \t,;|\"")])
        return 0;

    csv->line = lines_number(csv->lines);
    /* A header of one column has no separator, so any will do, but only for want of a real one. */
    for (const char *separator = ",;\t|,"; *separator; separator++) {
        csv->separator = *separator;
        if (split(csv, line) != SPLIT_DONE || (csv->cells->len == 1 && separator[1]))
            continue;
        int status = accept_as_header(csv, error);
        if (status != 0)
            return status;
    }
    csv->skipped++;
    return 0;
}

int csv_find_header(struct csv *csv, struct error *error)
{
    int status;
    do {
        char *line = NULL;
        status = lines_next(csv->lines, &line, error);
        if (status >= 0)
            status = csv_offer_header(csv, line, error);
    } while (status == 0);
    return MIN(status, 0);
}

/* Rows */

static int refuse_row(const struct csv *csv, const char *cause, struct error *error)
{
    error_set(error, EINVAL, "%s", cause);
    return lines_blame(csv->lines, csv->line, -EINVAL, error);
}

/* Splits the row that starts with `line`, and reads on while a quoted cell holds line endings. */
static int read_cells(struct csv *csv, char *line, struct error *error)
{
    enum split outcome = split(csv, line);
    if (outcome == SPLIT_OPEN_QUOTE)
        g_string_assign(csv->record, line);
    while (outcome == SPLIT_OPEN_QUOTE) {
        g_string_append(csv->record, lines_ending(csv->lines));
        int status = lines_next(csv->lines, &line, error);
        if (status < 0)
            return status;
        if (status == 0 || csv->record->len + strlen(line) > LINE_LENGTH_MAX)
            return refuse_row(csv, "a quote is opened and not closed; close it", error);
        g_string_append(csv->record, line);
        if (strchr(line, '"'))
            outcome = split(csv, csv->record->str);
    }
    if (outcome == SPLIT_STRAY_QUOTE)
        return refuse_row(csv, "text follows a closing quote; double a quote inside a cell", error);
    return 0;
}

static bool repeats_header(const struct csv *csv)
{
    for (size_t column = 0; column < csv->count; column++)
        if (csv_has_column(csv, column) && !match(&csv->columns[column], csv_cell(csv, column)))
            return false;
    return true;
}

/* A client may well be named "#1", so what has a cell for every column is a row. */
static bool is_comment(struct csv *csv, const char *line)
{
    return line[0] == '#' && (split(csv, line) != SPLIT_DONE || csv->header_width == 1 ||
                              filled_width(csv) < csv->header_width);
}

int csv_next_row(struct csv *csv, struct error *error)
{
    for (;;) {
        char *line;
        int status = lines_next(csv->lines, &line, error);
        if (status <= 0)
            return status;
        csv->line = lines_number(csv->lines);
        if (is_comment(csv, line) || g_str_equal(line, "\x1a")) {
            csv->skipped++;
            continue;
        }
        if ((status = read_cells(csv, line, error)) < 0)
            return status;

        unsigned width = filled_width(csv);
        if (width > csv->header_width) {
            error_set(error, EINVAL,
                      "%u cells under a header of %u; quote any cell that holds the separator",
                      width, csv->header_width);
            return lines_blame(csv->lines, csv->line, -EBADMSG, error);
        }
        if (width > 0 && !repeats_header(csv))
            return 1;
        csv->skipped += width > 0;
    }
}

const char *csv_cell(const struct csv *csv, size_t column)
{
    return cell_at(csv, csv->position[column]);
}

bool csv_has_column(const struct csv *csv, size_t column)
{
    return csv->position[column] != ABSENT;
}

const char *csv_other_heading(const struct csv *csv, unsigned index)
{
    for (int position = 0; position < (int)csv->header_width; position++) {
        size_t column = 0;
        while (column < csv->count && csv->position[column] != position)
            column++;
        if (column == csv->count && index-- == 0)
            return cell_at(csv, position);
    }
    return NULL;
}

char csv_separator(const struct csv *csv)
{
    return csv->separator;
}

int csv_blame(const struct csv *csv, size_t column, int status, struct error *error)
{
    g_autofree char *shown = g_strndup(csv_cell(csv, column), 60);
    const struct column *named = &csv->columns[column];
    error_wrap(error, status, "%.*s '%s'", name_length(named), named->names, shown);
    return lines_blame(csv->lines, csv->line, status, error);
}

uint64_t csv_line(const struct csv *csv)
{
    return csv->line;
}

uint64_t csv_lines_skipped(const struct csv *csv)
{
    return csv->skipped;
}
