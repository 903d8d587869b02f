/* Numbers and dates in the cells of a table, as different countries write them.
 *
 * "1,234" may be a little over one or over a thousand. Such a value is read by what the file's
 * other numbers show; until they show something it is guessed at, and the file is refused if the
 * guess is later contradicted, or stays in doubt. */
#pragma once

#include <stdint.h>

#include "common/error.h"

struct notation {
    char decimal;        /* the mark before a fraction, or 0 while unknown */
    char guess;          /* what it was taken to be meanwhile, or 0 */
    uint64_t guess_line; /* where that was first needed */
};

int notation_number(struct notation *notation, const char *text, uint64_t line, double *number,
                    struct error *error);

/* A whole number of bytes, or a size with a unit. */
int notation_size(struct notation *notation, const char *text, uint64_t line, uint64_t *size,
                  struct error *error);

/* After the last row: fails if a guess is still in doubt. One stands that fits the separator: a
 * decimal comma among semicolons, otherwise a point. */
int notation_settle(const struct notation *notation, char separator, struct error *error);

/* An ISO 8601 date (or 31.03.2025 14:05:09), in UTC unless it names a zone, as microseconds since
 * 1970. */
int notation_date(const char *text, int64_t *microseconds, struct error *error);
