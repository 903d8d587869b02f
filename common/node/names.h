/* File names are bytes, which need not be UTF-8 and may hold control characters. */
#pragma once

#include <jansson.h>

/* A JSON string for a name or a path. UTF-8 stands for itself. Any other byte B becomes the
 * character U+EF00 + B, of a private use area, and so does each byte of such a character. */
json_t *name_to_json(const char *name);

/* The bytes again; NULL if `value` is no string or holds a NUL. Free it with g_free(). */
char *name_from_json(const json_t *value);

/* For a terminal: backslashes doubled; controls, format characters and bytes that are not UTF-8
 * as \xNN. Free it with g_free(). */
char *name_printable(const char *name);

/* Of the NULL-ended `candidates`, the one that `word` is likely a slip for, or NULL. */
const char *name_suggest(const char *word, const char *const *candidates);
