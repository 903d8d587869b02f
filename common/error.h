/* Failures: a function returns a negative errno and leaves a message with context in an error.
 * Every function here accepts NULL for `error`, for callers that want only the code. */
#pragma once

#include <errno.h>
#include <glib.h>

struct error {
    char message[512];
};

/* Sets the message. Returns -code. */
int error_set(struct error *error, int code, const char *format, ...) G_GNUC_PRINTF(3, 4);

/* Sets the message, followed by the text of errno. Returns -errno. */
int error_from_errno(struct error *error, const char *format, ...) G_GNUC_PRINTF(2, 3);

/* Puts context in front of the message. Returns `status`. */
int error_wrap(struct error *error, int status, const char *format, ...) G_GNUC_PRINTF(3, 4);
