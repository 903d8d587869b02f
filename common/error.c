#include "common/error.h"

#include <stdarg.h>

static void format_with_cause(struct error *error, const char *cause, const char *format,
                              va_list arguments) G_GNUC_PRINTF(3, 0);

static void format_with_cause(struct error *error, const char *cause, const char *format,
                              va_list arguments)
{
    if (!error)
        return;
    /* Built aside, because the arguments may point into the old message. */
    struct error next;
    g_vsnprintf(next.message, sizeof next.message, format, arguments);
    if (cause) {
        g_strlcat(next.message, ": ", sizeof next.message);
        g_strlcat(next.message, cause, sizeof next.message);
    }
    *error = next;
}

int error_set(struct error *error, int code, const char *format, ...)
{
    g_assert(code > 0);
    va_list arguments;
    va_start(arguments, format);
    format_with_cause(error, NULL, format, arguments);
    va_end(arguments);
    return -code;
}

int error_from_errno(struct error *error, const char *format, ...)
{
    int code = errno ? errno : EIO;
    va_list arguments;
    va_start(arguments, format);
    format_with_cause(error, g_strerror(code), format, arguments);
    va_end(arguments);
    return -code;
}

int error_wrap(struct error *error, int status, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    format_with_cause(error, error ? error->message : NULL, format, arguments);
    va_end(arguments);
    return status;
}
