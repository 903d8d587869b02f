/* Rows of named columns, as programs and spreadsheets write them: separated by commas, semicolons,
 * tabs or bars, quoted or not, in any order and letter case, among other columns, under a title. */
#pragma once

#include <stdbool.h>

#include "tools/sim/lines.h"

enum {
    SHEET_COLUMNS_MAX = 16,     /* that a caller may ask for */
    SHEET_TITLE_LINES_MAX = 50, /* above the header, blank ones aside */
};

struct column {
    /* Its spellings in lower-case letters and digits, between spaces. The first is its name, and
     * wins over the others if a table has both. */
    const char *names;
    bool required;
};

typedef struct sheet Sheet;

/* `lines` and `columns` must outlive the table. */
struct sheet *sheet_new(struct lines *lines, const struct column *columns, size_t count);
void sheet_free(struct sheet *sheet);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Sheet, sheet_free)

/* Offers the line just read as the header. Returns 1 if it is, 0 if it is a title to pass over, or
 * a negative errno. Offer NULL at the end of the input, to be told what was missing. */
int sheet_offer_header(struct sheet *sheet, const char *line, struct error *error);

/* Offers lines until one is the header. Returns 0 or a negative errno. */
int sheet_find_header(struct sheet *sheet, struct error *error);

/* Returns 1 with a new row, 0 at the end, or a negative errno. Blank rows, comments that start
 * with '#' and repeats of the header are passed over. After -EBADMSG, for a row with too many
 * cells, the caller may read on. */
int sheet_next_row(struct sheet *sheet, struct error *error);

/* A cell of the row, trimmed outside its quotes; "" if the table lacks the column. */
const char *sheet_cell(const struct sheet *sheet, size_t column);
bool sheet_has_column(const struct sheet *sheet, size_t column);
char sheet_separator(const struct sheet *sheet);

/* Just after the header is found: the cells of it that are none of the columns, from 0; then NULL.
 */
const char *sheet_other_heading(const struct sheet *sheet, unsigned index);

/* Puts the file, the row's line, the column and its value in front of the message. */
int sheet_blame(const struct sheet *sheet, size_t column, int status, struct error *error);

/* The line on which the row starts. */
uint64_t sheet_line(const struct sheet *sheet);

/* Lines passed over that were neither blank nor the header. */
uint64_t sheet_lines_skipped(const struct sheet *sheet);
