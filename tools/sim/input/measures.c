#include "tools/sim/input/measures.h"

#include <math.h>
#include <stdio.h>

/* Returns the unit behind a plain number, or NULL if there is no number. */
static const char *split_unit(const char *text, double *number)
{
    size_t length = strspn(text, "0123456789.");
    g_autofree char *digits = g_strndup(text, length);
    char *end;
    *number = g_ascii_strtod(digits, &end);
    return length > 0 && !*end && isfinite(*number) ? text + length + strspn(text + length, " ")
                                                    : NULL;
}

int measure_room(const char *text, struct room *room, struct error *error)
{
    double percent;
    const char *unit = split_unit(text, &percent);
    if (unit && g_str_equal(unit, "%")) {
        *room = (struct room){ROOM_SHARE, percent / 100};
        return 0;
    }
    uint64_t bytes;
    if (size_parse(text, &bytes, NULL) < 0)
        return error_set(error, EINVAL, "write a share such as 5%%, or a size such as 2GiB");
    if (unit && !*unit && percent != floor(percent))
        return error_set(error, EINVAL, "not a whole number of bytes; for a share write %g%%",
                         100 * percent);
    *room = (struct room){ROOM_BYTES, bytes};
    return 0;
}

static struct quantity room_format(struct room room)
{
    if (room.kind != ROOM_SHARE)
        return size_format(room_bytes(room, 0));
    struct quantity share;
    snprintf(share.text, sizeof share.text, "%g%%", 100 * room.amount);
    return share;
}

int measure_seconds(const char *text, double *seconds, struct error *error)
{
    int64_t nanoseconds;
    if (duration_parse(text, &nanoseconds, NULL) < 0)
        return error_set(error, EINVAL, "write a duration such as 500ms, 30s, 5m or 1h");
    *seconds = nanoseconds / 1e9;
    return 0;
}

int measure_latency(const char *text, double *seconds, struct error *error)
{
    double number;
    const char *unit = split_unit(text, &number);
    if (unit && !*unit && number != 0)
        return error_set(error, EINVAL, "add the unit, as in %gms", number);
    return measure_seconds(text, seconds, error);
}

int measure_share(const char *text, double *share, struct error *error)
{
    const char *unit = split_unit(text, share);
    if (unit && *unit)
        *share = g_str_equal(unit, "%") ? *share / 100 : 0;
    if (!unit || *share <= 0 || *share > 1)
        return error_set(error, EINVAL, "write a share above 0 and up to 1, as 0.99 or 99%%");
    return 0;
}

int measure_cost(const char *text, double *cost, struct error *error)
{
    const char *unit = split_unit(text, cost);
    if (!unit || *unit || *cost <= 0 || *cost > 1e9)
        return error_set(error, EINVAL, "write a number above 0 and up to a billion, such as 26");
    return 0;
}

int measure_hops(const char *text, uint8_t *hops, struct error *error)
{
    if (text[0] < '0' || text[0] > '3' || text[1])
        return error_set(error, EINVAL, "write 0 (node), 1 (site), 2 (region) or 3 (anywhere)");
    *hops = (uint8_t)(text[0] - '0');
    return 0;
}

struct quantity bytes_format(double bytes)
{
    return size_format(MIN(bytes, 0x1p63));
}

struct quantity seconds_format(double seconds)
{
    return duration_format(MIN(seconds * 1e9, 0x1p62));
}

struct quantity room_label(const struct layout *layout, struct room room)
{
    for (uint32_t node = 0; node < layout->nodes->len; node++)
        if (layout_node(layout, node)->capacity.kind == ROOM_UNSET)
            return room_format(room);
    return (struct quantity){"as set"};
}
