/* RDT's dynamic threshold, which `auto` uses too. */
#pragma once

#include "replicator/policy/core/round.h"

/* How many of its readers should hold a file: reads * askers / (copies * size over the mean size),
 * rounded up, from 1 to `askers`. */
unsigned rdt_threshold(double reads, unsigned askers, unsigned copies, double relative_size);

/* The same from one round's reads in the whole cluster; 0 if nobody read it. */
unsigned rdt_file_threshold(const struct round_file *file, double mean_size);

double rdt_mean_size(const struct round *round);
