/* Log lines, on standard error. Control characters are escaped, so a file name cannot forge a
 * line. Under systemd a line starts with its priority; elsewhere with the time. */
#pragma once

#include <glib.h>
#include <syslog.h>

void log_line(int priority, const char *format, ...) G_GNUC_PRINTF(2, 3);

#define log_error(...) log_line(LOG_ERR, __VA_ARGS__)
#define log_warning(...) log_line(LOG_WARNING, __VA_ARGS__)
#define log_info(...) log_line(LOG_INFO, __VA_ARGS__)
/* Written only when $ASPENFS_DEBUG is set. */
#define log_debug(...) log_line(LOG_DEBUG, __VA_ARGS__)
