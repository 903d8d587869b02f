#include "common/log.h"

#include <stdarg.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include "common/io.h"

static void append_prefix(GString *line, int priority)
{
    if (getenv("JOURNAL_STREAM") && g_log_writer_is_journald(STDERR_FILENO)) {
        g_string_append_printf(line, "<%d>", priority);
        return;
    }
    struct timespec now;
    struct tm parts;
    char text[32];
    clock_gettime(CLOCK_REALTIME, &now);
    strftime(text, sizeof text, "%FT%T", gmtime_r(&now.tv_sec, &parts));
    g_string_append_printf(line, "%s.%03ldZ ", text, now.tv_nsec / 1000000);
    if (priority <= LOG_WARNING)
        g_string_append(line, priority == LOG_WARNING ? "warning: " : "error: ");
}

void log_line(int priority, const char *format, ...)
{
    if (priority == LOG_DEBUG && !getenv("ASPENFS_DEBUG"))
        return;
    va_list arguments;
    va_start(arguments, format);
    g_autofree char *raw = g_strdup_vprintf(format, arguments);
    va_end(arguments);

    g_autoptr(GString) line = g_string_new(NULL);
    append_prefix(line, priority);
    g_autofree char *text = g_utf8_make_valid(raw, -1);
    for (const char *at = text; *at; at = g_utf8_next_char(at)) {
        gunichar character = g_utf8_get_char(at);
        if (g_unichar_iscntrl(character))
            g_string_append_printf(line, "\\x%02x", character);
        else
            g_string_append_unichar(line, character);
    }
    g_string_append_c(line, '\n');
    io_write_all(STDERR_FILENO, line->str, line->len);
}
