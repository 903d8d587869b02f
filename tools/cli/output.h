/* What the verbs print: JSON, tables, colour and progress. Colour and progress are for terminals
 * only, and NO_COLOR turns colour off. */
#pragma once

#include <glib.h>
#include <jansson.h>
#include <stdint.h>

/* Indented, in ASCII, on standard output. */
void output_json(const json_t *value);

/* A number in one of the replicator's answers, or 0 if it is missing. */
static inline json_int_t number_of(const json_t *object, const char *key)
{
    return json_integer_value(json_object_get(object, key));
}

/* A line on standard error, behind "aspenfs: ". Control characters are escaped. */
void output_warning(const char *format, ...) G_GNUC_PRINTF(1, 2);

enum colour {
    COLOUR_PLAIN, /* also ends any other */
    COLOUR_GOOD,
    COLOUR_WARNING,
    COLOUR_BAD,
    COLOUR_FAINT,
    COLOUR_STRONG,
};

/* The escape sequence, or "" if standard output takes no colour. */
const char *output_colour(enum colour colour);

/* Redraws one line on standard error, with a bar if `total` is not 0. End it before printing. */
void output_progress(const char *text, uint64_t done, uint64_t total);
void output_progress_end(void);

/* Aligned columns. `headings` has a tab between columns; one that starts with '>' is aligned to the
 * right: "NODE\tSTATE\t>USED". */
struct grid;
struct grid *grid_new(const char *headings);

/* Fills the next cell, row after row. Its text goes through name_printable(): give raw bytes. */
void grid_add(struct grid *grid, const char *format, ...) G_GNUC_PRINTF(2, 3);

/* Colours the cell that was just added. */
void grid_colour(struct grid *grid, enum colour colour);

/* Prints it on standard output, and frees it. */
void grid_finish(struct grid *grid);
