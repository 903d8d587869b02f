/* The lines of a text file or pipe, however it was saved: plain or compressed; UTF-8, UTF-16 or
 * UTF-32; LF, CRLF or CR. Bytes that are in no marked encoding pass through as they are. */
#pragma once

#include <stdint.h>

#include "common/error.h"

enum {
    LINE_LENGTH_MAX = 64 * 1024
};

typedef struct lines Lines;

/* "-" is standard input. */
int lines_open(const char *path, struct lines **opened, struct error *error);
void lines_close(struct lines *lines);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Lines, lines_close)

/* Returns 1 and the next line without its ending, 0 at the end, or a negative errno.
 * The line may be written to, and lasts until the next call. */
int lines_next(struct lines *lines, char **line, struct error *error);

/* The number of the last line returned, from 1, and the bytes that ended it. */
uint64_t lines_number(const struct lines *lines);
const char *lines_ending(const struct lines *lines);

/* For showing progress. The size of a pipe is 0. */
uint64_t lines_bytes_read(const struct lines *lines);
uint64_t lines_file_size(const struct lines *lines);

/* Puts "NAME, line N: " (or, for line 0, "NAME: ") in front of the message. Returns `status`. */
int lines_blame(const struct lines *lines, uint64_t line, int status, struct error *error);
