#include "common/node/units.h"

#include <inttypes.h>
#include <math.h>
#include <string.h>

#include "common/deadline.h"

#define MINUTE (60 * SECOND)
#define HOUR (60 * MINUTE)
#define DAY (24 * HOUR)

struct unit {
    const char *spellings; /* each between spaces */
    int64_t factor;
};

static const struct unit size_units[] = {
    {"  b byte bytes ", 1},
    {" k kb kib ", INT64_C(1) << 10},
    {" m mb mib ", INT64_C(1) << 20},
    {" g gb gib ", INT64_C(1) << 30},
    {" t tb tib ", INT64_C(1) << 40},
    {" p pb pib ", INT64_C(1) << 50},
    {0},
};

static const struct unit duration_units[] = {
    {" ms ", MILLISECOND},
    {"  s sec second seconds ", SECOND},
    {" m min minute minutes ", MINUTE},
    {" h hour hours ", HOUR},
    {" d day days ", DAY},
    {0},
};

/* Reads one number and its unit, and moves past them and any spaces. */
static bool read_term(const char **text, const struct unit *units, int64_t *value)
{
    const char *at = *text + strspn(*text, " \t");
    long double number = 0, scale = 1;
    unsigned digits = 0;
    for (; g_ascii_isdigit(*at); at++, digits++)
        number = number * 10 + (*at - '0');
    if (*at == '.') {
        for (at++; g_ascii_isdigit(*at); at++, digits++) {
            number = number * 10 + (*at - '0');
            scale *= 10;
        }
    }
    at += strspn(at, " \t");

    g_autoptr(GString) word = g_string_new(" ");
    while (g_ascii_isalpha(*at))
        g_string_append_c(word, g_ascii_tolower(*at++));
    g_string_append_c(word, ' ');
    while (units->spellings && !strstr(units->spellings, word->str))
        units++;
    if (digits == 0 || digits > 30 || !units->spellings)
        return false;

    number = number * units->factor / scale;
    if (number >= 0x1p63L)
        return false;
    *value = (int64_t)number;
    *text = at + strspn(at, " \t");
    return true;
}

int size_parse(const char *text, uint64_t *bytes, struct error *error)
{
    const char *at = text;
    int64_t value;
    if (!read_term(&at, size_units, &value) || *at)
        return error_set(error, EINVAL, "'%s' is not a size; write it like 500M, 2 GiB or 1.5g",
                         text);
    *bytes = value;
    return 0;
}

/* What one of the unit is in bits a second, or 0 if it does not count bits. */
static double bits_in(const char *unit)
{
    static const char prefixes[] = "kmgt";
    const char *prefix = *unit ? strchr(prefixes, g_ascii_tolower(*unit)) : NULL;
    const char *rest = prefix ? unit + 1 : unit;
    if (g_ascii_strcasecmp(rest, "bit") != 0 && g_ascii_strcasecmp(rest, "bit/s") != 0 &&
        !g_str_equal(rest, "bps") && !g_str_equal(rest, "b/s"))
        return 0;
    return prefix ? pow(1000, prefix - prefixes + 1) : 1;
}

int rate_parse(const char *text, double *rate, struct error *error)
{
    size_t length = strspn(text, "0123456789.");
    g_autofree char *digits = g_strndup(text, length);
    char *end;
    double number = g_ascii_strtod(digits, &end);
    *rate = *end ? 0 : number * bits_in(text + length + strspn(text + length, " ")) / 8;
    if (*rate == 0 && g_str_has_suffix(text, "B/s")) {
        g_autofree char *size = g_strndup(text, strlen(text) - strlen("/s"));
        uint64_t bytes;
        if (size_parse(size, &bytes, NULL) == 0)
            *rate = bytes;
    }
    if (!(*rate >= 1 && *rate < 0x1p63))
        return error_set(error, EINVAL, "write a speed above 0 with its unit: 100Mbit or 12MiB/s");
    return 0;
}

int duration_parse(const char *text, int64_t *nanoseconds, struct error *error)
{
    const char *at = text;
    int64_t total = 0, term;
    /* Only a unit may part two terms: "1m 30s", but not "1 30". */
    for (bool parted = true; parted && read_term(&at, duration_units, &term);) {
        const char *last = at - 1;
        while (g_ascii_isspace(*last))
            last--;
        parted = g_ascii_isalpha(*last);
        if (term > 36500 * DAY - total)
            break;
        total += term;
        if (!*at) {
            *nanoseconds = total;
            return 0;
        }
    }
    return error_set(error, EINVAL, "'%s' is not a duration; write it like 500ms, 30s, 5m or 1h",
                     text);
}

struct quantity size_format(uint64_t bytes)
{
    static const char *const names[] = {"B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};
    double value = bytes;
    unsigned unit = 0;
    for (; value >= 1023.5; value /= 1024)
        unit++;
    struct quantity out;
    g_snprintf(out.text, sizeof out.text, "%.*f %s", unit > 0 && value < 99.95, value, names[unit]);
    return out;
}

static struct quantity in_two_units(int64_t time, int64_t large, char large_name, int64_t small,
                                    char small_name)
{
    struct quantity out;
    int length = g_snprintf(out.text, sizeof out.text, "%" PRId64 "%c", time / large, large_name);
    if (time % large >= small)
        g_snprintf(out.text + length, sizeof out.text - length, " %" PRId64 "%c",
                   time % large / small, small_name);
    return out;
}

struct quantity duration_format(int64_t nanoseconds)
{
    if (nanoseconds >= DAY)
        return in_two_units(nanoseconds, DAY, 'd', HOUR, 'h');
    if (nanoseconds >= HOUR)
        return in_two_units(nanoseconds, HOUR, 'h', MINUTE, 'm');
    if (nanoseconds >= MINUTE)
        return in_two_units(nanoseconds, MINUTE, 'm', SECOND, 's');
    struct quantity out;
    if (nanoseconds >= SECOND || nanoseconds <= 0)
        g_snprintf(out.text, sizeof out.text, "%.3gs", (double)MAX(nanoseconds, 0) / SECOND);
    else
        g_snprintf(out.text, sizeof out.text, "%" PRId64 "ms", nanoseconds / MILLISECOND);
    return out;
}
