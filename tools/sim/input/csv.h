/* Rows of named columns, as programs and spreadsheets write them: separated by commas, semicolons,
 * tabs or bars, quoted or not, in any order and letter case, among other columns, under a title. */
#pragma once

#include <stdbool.h>

#include "tools/sim/input/lines.h"

enum {
    CSV_COLUMNS_MAX = 16,     /* that a caller may ask for */
    CSV_TITLE_LINES_MAX = 50, /* above the header, blank ones aside */
};

struct column {
    /* Its spellings in lower-case letters, digits and '_', between spaces. The first is its name,
     * and wins over the others if a table has both. */
    const char *names;
    bool required;
};

typedef struct csv Csv;

/* `lines` and `columns` must outlive the table. */
struct csv *csv_new(struct lines *lines, const struct column *columns, size_t count);
void csv_free(struct csv *csv);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Csv, csv_free)

/* Offers the line just read as the header. Returns 1 if it is, 0 if it is a title to pass over, or
 * a negative errno. Offer NULL at the end of the input, to be told what was missing. */
int csv_offer_header(struct csv *csv, const char *line, struct error *error);

/* Offers lines until one is the header. Returns 0 or a negative errno. */
int csv_find_header(struct csv *csv, struct error *error);

/* Returns 1 with a new row, 0 at the end, or a negative errno. Blank rows, comments that start
 * with '#' and repeats of the header are passed over. After -EBADMSG, for a row with too many
 * cells, the caller may read on. */
int csv_next_row(struct csv *csv, struct error *error);

/* A cell of the row, trimmed outside its quotes; "" if the table lacks the column. */
const char *csv_cell(const struct csv *csv, size_t column);
bool csv_has_column(const struct csv *csv, size_t column);
char csv_separator(const struct csv *csv);

/* Just after the header is found: the cells of it that are none of the columns, from 0; then NULL.
 */
const char *csv_other_heading(const struct csv *csv, unsigned index);

/* Puts the file, the row's line, the column and its value in front of the message. */
int csv_blame(const struct csv *csv, size_t column, int status, struct error *error);

/* The line on which the row starts. */
uint64_t csv_line(const struct csv *csv);

/* Lines passed over that were neither blank nor the header. */
uint64_t csv_lines_skipped(const struct csv *csv);
