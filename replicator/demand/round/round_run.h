/* The work of one round, from the history to the records of its plan. It reads the mirror a short
 * view at a time, and uses no network and no lock that a file operation needs. */
#pragma once

#include "metadata/tables/namespace.h"
#include "replicator/demand/history/history.h"
#include "replicator/demand/round/plan_records.h"

/* An empty summary under this number, which is no file's, shows that a round's file summaries are
 * here. */
#define ROUND_END_MARK ROOT_INODE

/* Covers the requests since the mirror's last round summary, and leaves each active file's summary
 * in the history. If there were none it returns NULL, and zeroes `round_summary`. */
struct plan_records *round_run(struct history *history, struct database *database,
                               struct planner *planner, struct round_summary *round_summary);
