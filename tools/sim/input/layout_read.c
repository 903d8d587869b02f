/* A topology file: a table with a row for each region, site or node that has something to say. */
#include <inttypes.h>
#include <math.h>

#include "tools/sim/input/csv.h"
#include "tools/sim/input/layout_plan.h"
#include "tools/sim/input/measures.h"
#include "tools/sim/input/notation.h"

enum {
    LOCATION,
    REGION,
    NODE,
    CAPACITY,
    BANDWIDTH,
    LATENCY,
    STORAGE_COST,
    MAX_HOPS,
    UPTIME,
    DOWN,
    UP,
    COLUMNS
};

static const struct column columns[COLUMNS] = {
    [LOCATION] = {"location site", true},
    [REGION] = {"region", false},
    [NODE] = {"node name", false},
    [CAPACITY] = {"capacity", false},
    [BANDWIDTH] = {"bandwidth", false},
    [LATENCY] = {"latency", false},
    [STORAGE_COST] = {"storage_cost", false},
    [MAX_HOPS] = {"max_hops", false},
    [UPTIME] = {"uptime", false},
    [DOWN] = {"down", false},
    [UP] = {"up", false},
};

/* Returns the cell with its number written the plain way, "1 024,5 MB" as "1024.5MB", or NULL. */
static char *make_plain(struct notation *notation, const char *cell, uint64_t line,
                        struct error *error)
{
    const char *unit = cell + strlen(cell);
    while (unit > cell && !g_ascii_isdigit(unit[-1]))
        unit--;
    if (unit == cell)
        return g_strdup(cell);

    g_autofree char *digits = g_strndup(cell, unit - cell);
    double number;
    if (notation_number(notation, digits, line, &number, error) < 0)
        return NULL;
    while (*unit == ' ' || *unit & 0x80)
        unit++;
    return number == floor(number) ? g_strdup_printf("%.0f%s", number, unit)
                                   : g_strdup_printf("%.9f%s", number, unit);
}

static int read_measure(unsigned column, const char *text, struct plan_item *item,
                        struct error *error)
{
    switch (column) {
    case CAPACITY:
        return measure_room(text, &item->capacity, error);
    case BANDWIDTH:
        return rate_parse(text, &item->uplink.bandwidth, error);
    case LATENCY:
        return measure_latency(text, &item->uplink.latency, error);
    case STORAGE_COST:
        return measure_cost(text, &item->terms.storage_cost, error);
    case MAX_HOPS:
        item->terms.hops_limited = true;
        return measure_hops(text, &item->terms.max_hops, error);
    case UPTIME:
        return measure_share(text, &item->uptime, error);
    case DOWN:
        item->outage.up = INFINITY;
        return measure_seconds(text, &item->outage.down, error);
    default:
        if (item->outage.up != INFINITY || measure_seconds(text, &item->outage.up, error) < 0 ||
            item->outage.up <= item->outage.down)
            return error_set(error, EINVAL,
                             "write a time such as 2h, later than this row's 'down'");
        return 0;
    }
}

/* A rule of dashes, or the fence around a pasted table, must not become a site. */
static bool has_a_name(const char *location)
{
    while (*location && !g_ascii_isalnum(*location) && !(*location & 0x80))
        location++;
    return *location;
}

/* Nor must the line under a spreadsheet's figures. */
static bool is_a_sum(const char *location)
{
    return g_regex_match_simple("^((grand |sub ?)?totals?|sum):?$", location,
                                G_REGEX_CASELESS | G_REGEX_RAW, 0);
}

static int find_item(struct layout_plan *plan, const struct csv *csv, struct plan_item **item,
                     struct error *error)
{
    const char *region = csv_cell(csv, REGION), *site = csv_cell(csv, LOCATION),
               *node = csv_cell(csv, NODE);
    if (strchr(site, '/'))
        region = "";
    g_autofree char *place = g_strjoin(*region && *site ? "/" : "", region, site, NULL);
    /* A site with nodes needs a region, and one that names none is its own. */
    g_autofree char *location = !*node               ? g_strdup(place)
                                : strchr(place, '/') ? g_strjoin("/", place, node, NULL)
                                                     : g_strjoin("/", place, place, node, NULL);
    if (!has_a_name(location))
        return error_set(error, EINVAL, "no name; write one such as eu/paris, or remove the line");
    if (is_a_sum(location))
        return error_set(error, EINVAL,
                         "a row of sums is no site; remove it, or write REGION/SITE");
    if (g_ascii_strcasecmp(location, LAYOUT_ORIGIN) == 0)
        *item = layout_plan_origin(plan);
    else if (layout_plan_item(plan, location, item, error) < 0)
        return -EINVAL;
    if ((*item)->line)
        return error_set(error, EINVAL,
                         "line %" PRIu64 " describes it already; keep one of the two",
                         (*item)->line);
    (*item)->line = csv_line(csv);
    return 0;
}

static int read_row(struct layout_plan *plan, const struct csv *csv, struct notation *notation,
                    struct error *error)
{
    struct plan_item *item = NULL;
    if (find_item(plan, csv, &item, error) < 0)
        return csv_blame(csv, LOCATION, -EINVAL, error);

    for (unsigned column = CAPACITY; column < COLUMNS; column++) {
        const char *cell = csv_cell(csv, column);
        if (!*cell || g_str_equal(cell, "-"))
            continue;
        if (item == layout_plan_origin(plan) && column != BANDWIDTH && column != LATENCY) {
            error_set(error, EINVAL,
                      "the origin holds everything and never fails; leave this empty");
            return csv_blame(csv, column, -EINVAL, error);
        }
        g_autofree char *plain = make_plain(notation, cell, csv_line(csv), error);
        if (!plain || read_measure(column, plain, item, error) < 0)
            return csv_blame(csv, column, -EINVAL, error);
    }
    return 0;
}

/* Most columns are optional, so a misspelt one would otherwise just have no effect. */
static int check_other_headings(const struct csv *csv, const char *path, GPtrArray *notes,
                                struct error *error)
{
    const char *heading;
    for (unsigned i = 0; (heading = csv_other_heading(csv, i)); i++) {
        for (unsigned column = CAPACITY; column <= UPTIME; column++) {
            const char *name = columns[column].names;
            if (!csv_has_column(csv, column) &&
                g_ascii_strncasecmp(heading, name, strlen(name)) == 0)
                return error_set(error, EINVAL,
                                 "call the column '%.60s' just '%s', and put the unit in each cell",
                                 heading, name);
        }
        if (*heading)
            g_ptr_array_add(notes,
                            g_strdup_printf("%s: the column '%.60s' is not used", path, heading));
    }
    return 0;
}

int layout_plan_read(struct layout_plan *plan, const char *path, char decimal, GPtrArray *notes,
                     struct error *error)
{
    g_autoptr(Lines) lines = NULL;
    int status = lines_open(path, &lines, error);
    if (status < 0)
        return status;
    g_autoptr(Csv) csv = csv_new(lines, columns, COLUMNS);
    if ((status = csv_find_header(csv, error)) < 0)
        return status;
    if ((status = check_other_headings(csv, path, notes, error)) < 0)
        return lines_blame(lines, csv_line(csv), status, error);

    struct notation notation = {.decimal = decimal};
    while ((status = csv_next_row(csv, error)) > 0)
        if ((status = read_row(plan, csv, &notation, error)) < 0)
            return status;
    if (status == 0 && notation_settle(&notation, csv_separator(csv), error) < 0)
        return lines_blame(lines, notation.guess_line, -EINVAL, error);
    if (csv_lines_skipped(csv))
        g_ptr_array_add(notes, g_strdup_printf("%s: lines passed over as a title, comment or "
                                               "repeated header: %" PRIu64,
                                               path, csv_lines_skipped(csv)));
    return status;
}
