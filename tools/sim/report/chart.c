#include "tools/sim/report/chart.h"

#include <math.h>

enum {
    WIDTH = 520,
    HEIGHT = 310,
    LEFT = 62,
    RIGHT = 30,
    TOP = 12,
    BOTTOM = 46,
    LABEL_WIDTH = 56,
    RULES = 4
};

/* Colours that people who confuse red and green can tell apart. */
static const char *const colours[] = {"#0072b2", "#d55e00", "#009e73",
                                      "#cc79a7", "#e69f00", "#56b4e9"};
static const char *const dashes[] = {"none", "7 4", "2 3"};

static const char *colour_of(unsigned line)
{
    return colours[line % G_N_ELEMENTS(colours)];
}

static void draw_path(GString *page, unsigned line, const char *path)
{
    g_string_append_printf(page,
                           "<path d='%s' fill='none' stroke='%s' stroke-width='2' "
                           "stroke-linejoin='round' stroke-dasharray='%s'/>",
                           path, colour_of(line),
                           dashes[line / G_N_ELEMENTS(colours) % G_N_ELEMENTS(dashes)]);
}

static double across(const struct chart *chart, double x)
{
    double first = chart->x[0], last = chart->x[chart->point_count - 1];
    double share = last == first          ? 0.5
                   : chart->x_logarithmic ? log(x / first) / log(last / first)
                                          : (x - first) / (last - first);
    return LEFT + share * (WIDTH - LEFT - RIGHT);
}

static double down(double y, double most)
{
    return TOP + (1 - y / most) * (HEIGHT - TOP - BOTTOM);
}

/* The least of 1, 2, 4, 6, 8, 10, 20 ... that is at least `value`. */
static double round_decimal(double value)
{
    double power = pow(10, floor(log10(value)));
    return value <= power ? power : 2 * power * ceil(value / power / 2);
}

/* For bytes, a rule falls on 1, 1.5, 2, 3, 4, 6 ... of a binary unit. */
static double top_of_axis(const struct chart *chart)
{
    double most = chart->y_decimal ? 0.001 : RULES;
    for (unsigned i = 0; i < chart->line_count * chart->point_count; i++)
        most = fmax(most, chart->y[i]);
    if (chart->y_decimal)
        return round_decimal(most);
    double power = exp2(ceil(log2(most)));
    return chart->y_most ?: most <= 0.75 * power ? 0.75 * power : power;
}

static void draw_axes(GString *page, const struct chart *chart, double most)
{
    for (unsigned rule = 0; rule <= RULES; rule++) {
        double value = most * rule / RULES, y = down(value, most);
        g_string_append_printf(page,
                               "<path class='rule' d='M%d %.1fH%d'/>"
                               "<text x='%d' y='%.1f' text-anchor='end'>%s</text>",
                               LEFT, y, WIDTH - RIGHT, LEFT - 7, y + 4,
                               chart->y_format(value).text);
    }
    double free_from = 0;
    for (unsigned i = 0; i < chart->point_count; i++) {
        double x = chart->x_step > 0 ? i * chart->x_step : chart->x[i];
        if (x > chart->x[chart->point_count - 1] || across(chart, x) < free_from)
            continue;
        g_string_append_printf(page, "<text x='%.1f' y='%d' text-anchor='middle'>%s</text>",
                               across(chart, x), HEIGHT - BOTTOM + 18, chart->x_format(x).text);
        free_from = across(chart, x) + LABEL_WIDTH;
    }
    g_string_append_printf(page, "<text x='%d' y='%d' text-anchor='middle'>%s</text>\n",
                           (WIDTH + LEFT - RIGHT) / 2, HEIGHT - 6, chart->x_title);
}

static void draw_line(GString *page, const struct chart *chart, unsigned line, double most)
{
    const double *y = chart->y + line * chart->point_count;
    g_autoptr(GString) path = g_string_new(NULL);
    for (unsigned point = 0; point < chart->point_count; point++) {
        if (isnan(y[point]))
            continue;
        g_string_append_printf(path, "%c%.1f %.1f", point && !isnan(y[point - 1]) ? 'L' : 'M',
                               across(chart, chart->x[point]), down(y[point], most));
        g_string_append_printf(
            page,
            "<circle cx='%.1f' cy='%.1f' r='%d' fill='%s'><title>%s at %s: %s</title></circle>",
            across(chart, chart->x[point]), down(y[point], most), chart->x_step > 0 ? 2 : 3,
            colour_of(line), chart->line_names[line], chart->x_format(chart->x[point]).text,
            chart->y_format(y[point]).text);
    }
    draw_path(page, line, path->str);
    g_string_append_c(page, '\n');
}

void chart_draw(GString *page, const struct chart *chart)
{
    g_string_append_printf(page,
                           "<figure><figcaption>%s</figcaption>"
                           "<svg viewBox='0 0 %d %d' role='img' aria-label='%s'>\n",
                           chart->title, WIDTH, HEIGHT, chart->title);
    double most = top_of_axis(chart);
    draw_axes(page, chart, most);
    for (unsigned line = chart->line_count; line-- > 0;)
        draw_line(page, chart, line, most);
    g_string_append(page, "</svg></figure>\n");
}

void chart_legend(GString *page, const char *const *line_names, unsigned line_count)
{
    g_string_append(page, "<p class='legend'>");
    for (unsigned line = 0; line < line_count; line++) {
        g_string_append(page, "<span><svg width='26' height='10'>");
        draw_path(page, line, "M0 5H26");
        g_string_append_printf(page, "</svg> %s</span>", line_names[line]);
    }
    g_string_append(page, "</p>\n");
}
