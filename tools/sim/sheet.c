#include "tools/sim/sheet.h"

#include <assert.h>
#include <inttypes.h>

enum {
    ABSENT = -1
};

struct sheet {
    struct lines *lines;
    const struct column *columns;
    size_t count;
    char separator;
    int position[SHEET_COLUMNS_MAX];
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

struct sheet *sheet_new(struct lines *lines, const struct column *columns, size_t count)
{
    assert(count <= SHEET_COLUMNS_MAX);
    struct sheet *sheet = g_new(struct sheet, 1);
    *sheet = (struct sheet){
        .lines = lines,
        .columns = columns,
        .count = count,
        .record = g_string_new(NULL),
        .unquoted = g_malloc(LINE_LENGTH_MAX + 1),
        .cells = g_ptr_array_new(),
    };
    return sheet;
}

void sheet_free(struct sheet *sheet)
{
    g_string_free(sheet->record, TRUE);
    g_free(sheet->unquoted);
    g_ptr_array_unref(sheet->cells);
    g_free(sheet);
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

static enum split split(struct sheet *sheet, const char *in)
{
    char *out = sheet->unquoted, separator = sheet->separator;
    g_ptr_array_set_size(sheet->cells, 0);
    for (;; in++) {
        g_ptr_array_add(sheet->cells, out);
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

static const char *cell_at(const struct sheet *sheet, int position)
{
    return position != ABSENT && position < (int)sheet->cells->len ? sheet->cells->pdata[position]
                                                                   : "";
}

/* The number of cells up to the last that is not empty. */
static unsigned filled_width(const struct sheet *sheet)
{
    unsigned width = sheet->cells->len;
    while (width > 0 && !*cell_at(sheet, width - 1))
        width--;
    return width;
}

/* The header */

static int name_length(const struct column *column)
{
    return strcspn(column->names, " ");
}

/* 2 for the column's name, 1 for another of its spellings, else 0. */
static int match(const struct column *column, const char *cell)
{
    if (g_ascii_isdigit(*cell))
        return 0; /* as in nearly every row, each of which might be a header again */
    char word[32] = "";
    size_t length = 0;
    for (; *cell && length < sizeof word - 1; cell++)
        if (g_ascii_isalnum(*cell))
            word[length++] = g_ascii_tolower(*cell);

    for (const char *name = column->names; *name; name += strspn(name, " ")) {
        size_t span = strcspn(name, " ");
        if (span == length && memcmp(name, word, length) == 0)
            return name == column->names ? 2 : 1;
        name += span;
    }
    return 0;
}

/* Returns whether two cells have an equal claim to be the column. */
static bool locate_column(struct sheet *sheet, size_t column)
{
    int best = 0;
    bool tied = false;
    sheet->position[column] = ABSENT;
    for (unsigned i = 0; i < sheet->cells->len; i++) {
        int score = match(&sheet->columns[column], cell_at(sheet, i));
        if (score > best) {
            sheet->position[column] = i;
            best = score;
            tied = false;
        } else if (score > 0 && score == best) {
            tied = true;
        }
    }
    return tied;
}

static int accept_as_header(struct sheet *sheet, struct error *error)
{
    size_t found = 0, missing = sheet->count, doubled = sheet->count;
    for (size_t column = sheet->count; column-- > 0;) {
        if (locate_column(sheet, column))
            doubled = column;
        if (sheet->position[column] != ABSENT)
            found++;
        else if (sheet->columns[column].required)
            missing = column;
    }
    if (missing < sheet->count) {
        if (found > sheet->nearest.found)
            sheet->nearest = (typeof(sheet->nearest)){found, sheet->line, missing};
        return 0;
    }
    if (doubled < sheet->count) {
        const struct column *column = &sheet->columns[doubled];
        error_set(error, EINVAL, "two columns could be '%.*s'; rename or remove one",
                  name_length(column), column->names);
        return lines_blame(sheet->lines, sheet->line, -EINVAL, error);
    }
    sheet->header_width = filled_width(sheet);
    return 1;
}

static int header_is_missing(const struct sheet *sheet, struct error *error)
{
    g_autoptr(GString) wanted = g_string_new(NULL);
    for (const struct column *each = sheet->columns; each < sheet->columns + sheet->count; each++)
        if (each->required)
            g_string_append_printf(wanted, "%s%.*s", wanted->len ? "," : "", name_length(each),
                                   each->names);

    if (sheet->nearest.found > 1) {
        const struct column *column = &sheet->columns[sheet->nearest.missing];
        error_set(error, EINVAL, "the header has no column '%.*s'; it needs %s",
                  name_length(column), column->names, wanted->str);
        return lines_blame(sheet->lines, sheet->nearest.line, -EINVAL, error);
    }
    error_set(error, EINVAL, "%s; start the file with the line %s",
              sheet->skipped ? "no header" : "empty", wanted->str);
    return lines_blame(sheet->lines, sheet->skipped ? 1 : 0, -EINVAL, error);
}

int sheet_offer_header(struct sheet *sheet, const char *line, struct error *error)
{
    if (!line || sheet->skipped > SHEET_TITLE_LINES_MAX)
        return header_is_missing(sheet, error);
    if (!line[strspn(line, " \t,;|\"")])
        return 0;

    sheet->line = lines_number(sheet->lines);
    /* A header of one column has no separator, so any will do, but only for want of a real one. */
    for (const char *separator = ",;\t|,"; *separator; separator++) {
        sheet->separator = *separator;
        if (split(sheet, line) != SPLIT_DONE || (sheet->cells->len == 1 && separator[1]))
            continue;
        int status = accept_as_header(sheet, error);
        if (status != 0)
            return status;
    }
    sheet->skipped++;
    return 0;
}

int sheet_find_header(struct sheet *sheet, struct error *error)
{
    int status;
    do {
        char *line = NULL;
        status = lines_next(sheet->lines, &line, error);
        if (status >= 0)
            status = sheet_offer_header(sheet, line, error);
    } while (status == 0);
    return MIN(status, 0);
}

/* Rows */

static int refuse_row(const struct sheet *sheet, const char *cause, struct error *error)
{
    error_set(error, EINVAL, "%s", cause);
    return lines_blame(sheet->lines, sheet->line, -EINVAL, error);
}

/* Splits the row that starts with `line`, and reads on while a quoted cell holds line endings. */
static int read_cells(struct sheet *sheet, char *line, struct error *error)
{
    enum split outcome = split(sheet, line);
    if (outcome == SPLIT_OPEN_QUOTE)
        g_string_assign(sheet->record, line);
    while (outcome == SPLIT_OPEN_QUOTE) {
        g_string_append(sheet->record, lines_ending(sheet->lines));
        int status = lines_next(sheet->lines, &line, error);
        if (status < 0)
            return status;
        if (status == 0 || sheet->record->len + strlen(line) > LINE_LENGTH_MAX)
            return refuse_row(sheet, "a quote is opened and not closed; close it", error);
        g_string_append(sheet->record, line);
        if (strchr(line, '"'))
            outcome = split(sheet, sheet->record->str);
    }
    if (outcome == SPLIT_STRAY_QUOTE)
        return refuse_row(sheet, "text follows a closing quote; double a quote inside a cell",
                          error);
    return 0;
}

static bool repeats_header(const struct sheet *sheet)
{
    for (size_t column = 0; column < sheet->count; column++)
        if (sheet_has_column(sheet, column) &&
            !match(&sheet->columns[column], sheet_cell(sheet, column)))
            return false;
    return true;
}

/* A client may well be named "#1", so what has a cell for every column is a row. */
static bool is_comment(struct sheet *sheet, const char *line)
{
    return line[0] == '#' && (split(sheet, line) != SPLIT_DONE || sheet->header_width == 1 ||
                              filled_width(sheet) < sheet->header_width);
}

int sheet_next_row(struct sheet *sheet, struct error *error)
{
    for (;;) {
        char *line;
        int status = lines_next(sheet->lines, &line, error);
        if (status <= 0)
            return status;
        sheet->line = lines_number(sheet->lines);
        if (is_comment(sheet, line) || g_str_equal(line, "\x1a")) {
            sheet->skipped++;
            continue;
        }
        if ((status = read_cells(sheet, line, error)) < 0)
            return status;

        unsigned width = filled_width(sheet);
        if (width > sheet->header_width) {
            error_set(error, EINVAL,
                      "%u cells under a header of %u; quote any cell that holds the separator",
                      width, sheet->header_width);
            return lines_blame(sheet->lines, sheet->line, -EBADMSG, error);
        }
        if (width > 0 && !repeats_header(sheet))
            return 1;
        sheet->skipped += width > 0;
    }
}

const char *sheet_cell(const struct sheet *sheet, size_t column)
{
    return cell_at(sheet, sheet->position[column]);
}

bool sheet_has_column(const struct sheet *sheet, size_t column)
{
    return sheet->position[column] != ABSENT;
}

const char *sheet_other_heading(const struct sheet *sheet, unsigned index)
{
    for (int position = 0; position < (int)sheet->header_width; position++) {
        size_t column = 0;
        while (column < sheet->count && sheet->position[column] != position)
            column++;
        if (column == sheet->count && index-- == 0)
            return cell_at(sheet, position);
    }
    return NULL;
}

char sheet_separator(const struct sheet *sheet)
{
    return sheet->separator;
}

int sheet_blame(const struct sheet *sheet, size_t column, int status, struct error *error)
{
    g_autofree char *shown = g_strndup(sheet_cell(sheet, column), 60);
    const struct column *named = &sheet->columns[column];
    error_wrap(error, status, "%.*s '%s'", name_length(named), named->names, shown);
    return lines_blame(sheet->lines, sheet->line, status, error);
}

uint64_t sheet_line(const struct sheet *sheet)
{
    return sheet->line;
}

uint64_t sheet_lines_skipped(const struct sheet *sheet)
{
    return sheet->skipped;
}
