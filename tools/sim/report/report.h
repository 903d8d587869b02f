/* A study as one page of HTML, which has no script and loads nothing. */
#pragma once

#include "tools/sim/study.h"

/* `results` are the study's own. The page also needs a sweep over store sizes, for which this
 * clears the sizes that the study's layout sets. */
int report_write(const char *path, struct study *study, const GPtrArray *results,
                 struct error *error);
