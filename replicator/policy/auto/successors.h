/* Fetching what has followed this file before, at any site. */
#pragma once

#include "replicator/policy/auto/forecast.h"

/* Offers the likely next few files; and, to a stream that keeps to a known order, more and more
 * of that order. */
void successors_predict(struct forecast *forecast, struct stream *stream);
