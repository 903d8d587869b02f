#include "tools/sim/input/notation.h"

#include <float.h>
#include <inttypes.h>
#include <math.h>
#include <stdbool.h>
#include <time.h>

#include "common/node/units.h"
#include "tools/sim/input/trace.h"

enum {
    NUMBER_LENGTH_MAX = 64
};
#define DIGITS "0123456789"

static char other_mark(char mark)
{
    return mark == '.' ? ',' : '.';
}

/* Copies a number without the spaces and apostrophes that group its digits in threes. */
static bool copy_ungrouped(const char *text, char number[NUMBER_LENGTH_MAX])
{
    static const char *const gaps[] = {" ", "'", "\u00a0", "\u202f", "\u2009", "\u2019"};
    size_t length = 0;
    for (; *text && length < NUMBER_LENGTH_MAX - 1; text++) {
        for (size_t i = 0; i < G_N_ELEMENTS(gaps) && !g_ascii_isdigit(*text); i++)
            if (g_str_has_prefix(text, gaps[i]) && strspn(text + strlen(gaps[i]), DIGITS) == 3)
                text += strlen(gaps[i]);
        number[length++] = *text;
    }
    number[length] = '\0';
    return !*text;
}

static int learn(struct notation *notation, char decimal, struct error *error)
{
    if (!notation->decimal && notation->guess && notation->guess != decimal)
        return error_set(error, EINVAL,
                         "the decimal mark here is '%c', but line %" PRIu64 " was read with '%c'; "
                         "say which it is with --decimal point or --decimal comma",
                         decimal, notation->guess_line, notation->guess);
    if (!notation->decimal)
        notation->decimal = decimal;
    return 0;
}

/* Returns the decimal mark that `number` is to be read with, or a negative errno. */
static int choose_decimal(struct notation *notation, const char *number, bool whole, uint64_t line,
                          struct error *error)
{
    const char *first = strpbrk(number, ".,"), *last = first;
    if (!first)
        return '.';
    for (const char *next; (next = strpbrk(last + 1, ".,"));)
        last = next;

    size_t leading = strspn(number, DIGITS);
    bool could_group = number + leading == first && leading >= 1 && leading <= 3 &&
                       number[0] != '0' && strspn(last + 1, DIGITS) == 3 && !last[4];
    char shown = 0;
    if (first != last)
        shown = *first == *last ? other_mark(*last) : *last;
    else if (!could_group)
        shown = *last;
    if (shown) {
        int status = learn(notation, shown, error);
        return status < 0 ? status : shown;
    }
    if (notation->decimal)
        return notation->decimal;
    if (!notation->guess) {
        notation->guess = whole ? other_mark(*last) : *last;
        notation->guess_line = line;
    }
    return notation->guess;
}

/* Rewrites `number` in place as strtod reads it. Fails on groups that are not of three digits. */
static bool make_plain(char *number, char decimal)
{
    char *out = number;
    for (const char *in = number; *in; in++) {
        if (*in != other_mark(decimal))
            *out++ = *in == decimal ? '.' : *in;
        else if (strspn(in + 1, DIGITS) != 3)
            return false;
    }
    *out = '\0';
    return true;
}

static int read_number(struct notation *notation, const char *text, bool whole, uint64_t line,
                       double *value, struct error *error)
{
    char number[NUMBER_LENGTH_MAX], *end;
    if (!*text)
        return error_set(error, EINVAL, "it is empty; fill it in");
    if (!copy_ungrouped(text, number) || number[strspn(number, DIGITS ".,eE+-")])
        return error_set(error, EINVAL, "not a number");

    int decimal = choose_decimal(notation, number, whole, line, error);
    if (decimal < 0)
        return decimal;
    if (!make_plain(number, decimal))
        return error_set(error, EINVAL, "not a number");
    *value = g_ascii_strtod(number, &end);
    return *end || !isfinite(*value) ? error_set(error, EINVAL, "not a number") : 0;
}

/* Nearly every cell of a long trace is a few digits, perhaps around the known decimal mark. Both
 * the digits and their scale are exact as doubles, so the quotient is what strtod would give. */
static bool read_plain(const char *text, char decimal, double *value)
{
    uint64_t digits = 0, scale = 0;
    size_t length = 0;
    for (; length < 18 && text[length]; length++) {
        if (g_ascii_isdigit(text[length])) {
            digits = digits * 10 + (text[length] - '0');
            scale *= 10;
        } else if (text[length] == decimal && length > 0 && !scale) {
            scale = 1;
        } else {
            return false;
        }
    }
    *value = (double)digits / MAX(scale, 1);
    return length > 0 && !text[length] && digits < (uint64_t)1 << DBL_MANT_DIG;
}

int notation_number(struct notation *notation, const char *text, uint64_t line, double *number,
                    struct error *error)
{
    if (read_plain(text, notation->decimal, number))
        return 0;
    return read_number(notation, text, false, line, number, error);
}

static int read_size(struct notation *notation, const char *text, uint64_t line, uint64_t *size,
                     struct error *error)
{
    double number = 0;
    if (read_plain(text, 0, &number)) {
        *size = number;
        return 0;
    }
    if (g_ascii_isdigit(*text) && g_ascii_isalpha(text[strlen(text) - 1]))
        return size_parse(text, size, error);

    int status = read_number(notation, text, true, line, &number, error);
    if (status < 0)
        return status;
    if (number < 0 || number != floor(number))
        return error_set(error, EINVAL, "not a whole number of bytes, from 0 up");
    *size = MIN(number, 2.0 * TRACE_SIZE_MAX);
    return 0;
}

int notation_size(struct notation *notation, const char *text, uint64_t line, uint64_t *size,
                  struct error *error)
{
    int status = read_size(notation, text, line, size, error);
    if (status == 0 && *size > TRACE_SIZE_MAX)
        return error_set(error, EINVAL, "above the limit of 1 PiB");
    return status;
}

int notation_settle(const struct notation *notation, char separator, struct error *error)
{
    if (notation->decimal || !notation->guess || notation->guess == (separator == ';' ? ',' : '.'))
        return 0;
    return error_set(error, EINVAL,
                     "the mark in a number here could start a fraction or group thousands; "
                     "say which with --decimal point or --decimal comma");
}

/* Forms that, unlike 01/02/2025, leave no doubt as to which is the day. */
static bool read_local_date(const char *text, int64_t *microseconds)
{
    static const char *const forms[] = {"%d.%m.%Y %H:%M:%S", "%d %b %Y %H:%M:%S"};
    for (size_t i = 0; i < G_N_ELEMENTS(forms); i++) {
        struct tm fields = {0};
        const char *end = strptime(text, forms[i], &fields);
        if (end && !*end && fields.tm_year >= 0 &&
            g_date_valid_dmy(fields.tm_mday, fields.tm_mon + 1, fields.tm_year + 1900)) {
            *microseconds = timegm(&fields) * G_USEC_PER_SEC;
            return true;
        }
    }
    return false;
}

int notation_date(const char *text, int64_t *microseconds, struct error *error)
{
    if (read_local_date(text, microseconds))
        return 0;
    char date[NUMBER_LENGTH_MAX];
    g_strlcpy(date, text, sizeof date - sizeof "T00:00:00");
    if (g_str_has_suffix(date, " UTC"))
        date[strlen(date) - 4] = '\0';
    /* GLib wants the time down to its seconds, and the zone right behind it. */
    size_t length = strlen(date);
    if (length > 19 && date[length - 6] == ' ')
        memmove(date + length - 6, date + length - 5, 6);
    else if (length > 19 && date[length - 7] == ' ')
        memmove(date + length - 7, date + length - 6, 7);
    if (strspn(date, DIGITS) == 4 && length >= 10 && date[4] == '/' && date[7] == '/')
        date[4] = date[7] = '-';
    if (length == 10 || (length == 16 && date[13] == ':'))
        g_strlcat(date, length == 10 ? "T00:00:00" : ":00", sizeof date);

    g_autoptr(GTimeZone) utc = g_time_zone_new_utc();
    g_autoptr(GDateTime) parsed = g_date_time_new_from_iso8601(date, utc);
    if (!parsed)
        return error_set(error, EINVAL,
                         "neither seconds nor an ISO date; write it like 2025-03-31T14:05:09Z");
    *microseconds =
        g_date_time_to_unix(parsed) * G_USEC_PER_SEC + g_date_time_get_microsecond(parsed);
    return 0;
}
