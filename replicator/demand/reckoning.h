/* The work of one round, from the history to the records of its plan. It reads the mirror a short
 * view at a time, and uses no network and no lock that a file operation needs. */
#pragma once

#include "metadata/history.h"
#include "replicator/demand/decree.h"

/* Covers the requests since the mirror's last minutes, and leaves each active file's account in the
 * history. If there were none it returns NULL, and zeroes `minutes`. */
struct decree *reckon_round(struct history *history, struct database *database,
                            struct planner *planner, struct minutes *minutes);
