#include "tools/sim/input/access_log.h"

#include <glib.h>
#include <stdio.h>
#include <time.h>

#include "tools/sim/input/trace.h"

/* Reads "[10/Oct/2000:13:55:36 -0700]". Returns what follows it, or NULL. */
static char *parse_time(char *text, int64_t *microseconds)
{
    struct tm fields = {0};
    char *end = strptime(text, "[%d/%b/%Y:%H:%M:%S", &fields);
    if (end && *end == ' ')
        end = strptime(end, " %z", &fields);
    if (!end || *end != ']' ||
        !g_date_valid_dmy(fields.tm_mday, fields.tm_mon + 1, fields.tm_year + 1900))
        return NULL;
    long offset = fields.tm_gmtoff;
    *microseconds = (timegm(&fields) - offset) * G_USEC_PER_SEC;
    return end + 1;
}

/* Old servers do not escape quotes in a request, so it ends at the first that a status follows. */
static char *find_request_end(char *request)
{
    for (char *quote = request; (quote = strchr(quote, '"')); quote++)
        if (quote[1] == ' ' && strspn(quote + 2, "0123456789") == 3 && quote[5] == ' ')
            return quote;
    return NULL;
}

static void parse_request(char *request, struct log_access *access)
{
    access->method = request;
    char *target = strchrnul(request, ' ');
    if (*target)
        *target++ = '\0';
    char *protocol = strrchr(target, ' ');
    if (protocol && g_str_has_prefix(protocol, " HTTP/"))
        *protocol = '\0';
    access->target = g_strstrip(target);
}

static bool parse_bytes(char *text, uint64_t *bytes)
{
    text[strcspn(text, " \t")] = '\0';
    uint64_t number = 0;
    bool valid = g_str_equal(text, "-") ||
                 g_ascii_string_to_unsigned(text, 10, 0, TRACE_SIZE_MAX, &number, NULL);
    *bytes = number;
    return valid;
}

/* Apache's vhost_combined puts "host:port" in front, which makes four words before the time. */
static char *skip_virtual_host(char *line, const char *time)
{
    unsigned words = 0;
    for (const char *at = line; at <= time; at++)
        words += *at == ' ';
    size_t first = strcspn(line, " ");
    return words == 4 && memchr(line, ':', first) && line[first + 1] != '-' ? line + first + 1
                                                                            : line;
}

const char *access_log_parse(char *line, struct log_access *access)
{
    line += strspn(line, " \t");
    char *time = strstr(line, " [");
    char *request = time ? parse_time(time + 1, &access->time) : NULL;
    if (!request)
        return "no time like [10/Oct/2000:13:55:36 -0700]";
    if (!g_str_has_prefix(request, " \""))
        return "no quoted request after the time";
    char *end = find_request_end(request + 2);
    if (!end)
        return "no status and size after the request";
    if (!parse_bytes(end + 6, &access->bytes))
        return "the size after the status is neither '-' nor a number of bytes up to 1 PiB";

    access->status = strtoul(end + 2, NULL, 10);
    *end = '\0';
    parse_request(request + 2, access);
    line = skip_virtual_host(line, time);
    *strchr(line, ' ') = '\0';
    access->client = line;
    return NULL;
}
