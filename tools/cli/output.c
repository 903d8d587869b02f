#include "tools/cli/output.h"

#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "common/node/names.h"

#define BAR_WIDTH 20

void output_json(const json_t *value)
{
    json_dumpf(value, stdout,
               JSON_INDENT(2) | JSON_ENSURE_ASCII | JSON_ENCODE_ANY | JSON_REAL_PRECISION(15));
    putchar('\n');
}

static bool is_capable_terminal(int fd)
{
    return isatty(fd) && g_strcmp0(getenv("TERM"), "dumb") != 0;
}

void output_warning(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    g_autofree char *raw = g_strdup_vprintf(format, arguments);
    va_end(arguments);
    g_autofree char *printable = name_printable(raw);
    /* Names in the message may have been escaped already. */
    g_autoptr(GString) text = g_string_new(printable);
    g_string_replace(text, "\\\\", "\\", 0);
    fflush(stdout);
    fprintf(stderr, "aspenfs: %s\n", text->str);
}

const char *output_colour(enum colour colour)
{
    static const char *const sequences[] = {
        [COLOUR_PLAIN] = "\033[0m", [COLOUR_GOOD] = "\033[32m", [COLOUR_WARNING] = "\033[33m",
        [COLOUR_BAD] = "\033[31m",  [COLOUR_FAINT] = "\033[2m", [COLOUR_STRONG] = "\033[1m",
    };
    const char *refusal = getenv("NO_COLOR");
    return (refusal && *refusal) || !is_capable_terminal(STDOUT_FILENO) ? "" : sequences[colour];
}

void output_progress(const char *text, uint64_t done, uint64_t total)
{
    if (!is_capable_terminal(STDERR_FILENO))
        return;
    g_autoptr(GString) line = g_string_new(NULL);
    if (total > 0) {
        double share = (double)MIN(done, total) / total;
        g_string_append_c(line, '[');
        for (int i = 0; i < BAR_WIDTH; i++)
            g_string_append_c(line, i < (int)(share * BAR_WIDTH) ? '#' : '-');
        g_string_append_printf(line, "] %3d%% ", (int)(share * 100));
    }
    g_autofree char *printable = name_printable(text);
    g_string_append(line, printable);

    /* A line that wraps cannot be drawn over. */
    struct winsize window = {0};
    ioctl(STDERR_FILENO, TIOCGWINSZ, &window);
    long room = window.ws_col > 1 ? window.ws_col - 1 : 79;
    if (g_utf8_strlen(line->str, -1) > room)
        *g_utf8_offset_to_pointer(line->str, room) = '\0';
    fprintf(stderr, "\r%s\033[K", line->str);
}

void output_progress_end(void)
{
    if (is_capable_terminal(STDERR_FILENO))
        fputs("\r\033[K", stderr);
}

struct cell {
    char *text;
    enum colour colour;
    bool right; /* of a heading: its column is aligned to the right */
};

struct grid {
    unsigned columns;
    GArray *cells; /* struct cell: the headings, then the rows */
};

struct grid *grid_new(const char *headings)
{
    struct grid *grid = g_new(struct grid, 1);
    g_auto(GStrv) names = g_strsplit(headings, "\t", -1);
    *grid = (struct grid){g_strv_length(names), g_array_new(false, false, sizeof(struct cell))};
    for (char **name = names; *name; name++) {
        bool right = **name == '>';
        struct cell cell = {g_strdup(*name + right), COLOUR_STRONG, right};
        g_array_append_val(grid->cells, cell);
    }
    return grid;
}

void grid_add(struct grid *grid, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    g_autofree char *raw = g_strdup_vprintf(format, arguments);
    va_end(arguments);
    struct cell cell = {name_printable(raw), COLOUR_PLAIN, false};
    g_array_append_val(grid->cells, cell);
}

void grid_colour(struct grid *grid, enum colour colour)
{
    g_array_index(grid->cells, struct cell, grid->cells->len - 1).colour = colour;
}

static int width_of(const char *text)
{
    int width = 0;
    for (; *text; text = g_utf8_next_char(text)) {
        gunichar character = g_utf8_get_char(text);
        width += g_unichar_iszerowidth(character) ? 0 : g_unichar_iswide(character) ? 2 : 1;
    }
    return width;
}

void grid_finish(struct grid *grid)
{
    struct cell *cells = (struct cell *)(void *)grid->cells->data;
    g_autofree int *widths = g_new0(int, grid->columns);
    for (unsigned i = 0; i < grid->cells->len; i++)
        widths[i % grid->columns] = MAX(widths[i % grid->columns], width_of(cells[i].text));

    bool coloured = *output_colour(COLOUR_PLAIN);
    int owed = 0; /* spaces are written only when text follows them */
    for (unsigned i = 0; i < grid->cells->len; i++) {
        unsigned column = i % grid->columns;
        int padding = widths[column] - width_of(cells[i].text);
        bool paint = coloured && cells[i].colour != COLOUR_PLAIN;
        if (*cells[i].text) {
            printf("%*s%s%s%s", owed + (cells[column].right ? padding : 0), "",
                   paint ? output_colour(cells[i].colour) : "", cells[i].text,
                   paint ? output_colour(COLOUR_PLAIN) : "");
            owed = cells[column].right ? 2 : padding + 2;
        } else {
            owed += padding + 2;
        }
        if (column == grid->columns - 1 || i == grid->cells->len - 1) {
            putchar('\n');
            owed = 0;
        }
        g_free(cells[i].text);
    }
    g_array_unref(grid->cells);
    g_free(grid);
}
