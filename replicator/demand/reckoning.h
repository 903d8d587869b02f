/* The work of one round, from the history to the records of its plan. It reads the mirror a short
 * view at a time, and uses no network and no lock that a file operation needs. */
#pragma once

#include "metadata/history.h"
#include "metadata/namespace.h"
#include "replicator/demand/decree.h"

/* An empty summary under this number, which is no file's, shows that a round's accounts are here.
 */
#define RECKONING_SEAL ROOT_INODE

/* Covers the requests since the mirror's last minutes, and leaves each active file's account in the
 * history. If there were none it returns NULL, and zeroes `minutes`. */
struct decree *reckon_round(struct history *history, struct database *database,
                            struct planner *planner, struct minutes *minutes);
