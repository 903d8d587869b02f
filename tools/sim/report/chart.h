/* Line charts, as SVG to stand in a page. */
#pragma once

#include <glib.h>
#include <stdbool.h>

#include "common/node/units.h"

struct chart {
    const char *title, *x_title;
    unsigned line_count, point_count;
    const char *const *line_names;
    const double *x; /* rising */
    const double *y; /* line after line; NAN leaves a gap */
    double y_most;   /* the top of the axis; 0 to fit it to the data */
    bool y_decimal;  /* fit it to a round decimal number, and not a binary one */
    bool x_logarithmic;
    double x_step; /* between labels on the axis; 0 for one at each point */
    struct quantity (*x_format)(double x), (*y_format)(double y);
};

void chart_draw(GString *page, const struct chart *chart);

/* The key to the lines, which look the same in every chart. */
void chart_legend(GString *page, const char *const *line_names, unsigned line_count);
