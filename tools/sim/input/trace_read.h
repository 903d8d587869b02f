/* Reads a trace from CSV or from a web server's log; which of them, it sees for itself. */
#pragma once

#include "tools/sim/input/trace.h"

struct trace_reading {
    char decimal;     /* '.' or ',', or 0 to tell it from the file */
    bool skip_broken; /* count rows that make no sense, instead of failing at the first */
};

/* "-" is standard input. Whatever is passed over is counted in the trace's notes. */
int trace_read(const char *path, const struct trace_reading *how, struct trace **trace,
               struct error *error);
