/* Asks the members where their journals stand, and tells them nothing, so no node changes its mind
 * about who is head. For verbs: the node need not be running. */
#pragma once

#include "common/node/state.h"
#include "metadata/replication/message.h"

enum reach {
    REACH_SILENT,  /* it may be off, or running behind a cut */
    REACH_STOPPED, /* its machine refuses the connection */
    REACH_ANSWERED,
};

struct probe {
    struct member member;
    enum reach reach;
    struct hello hello; /* its answer; all zero without one */
};

/* Asks all of `members`, an array of struct member, but `node` itself. Takes a few seconds at most.
 * Appends a struct probe for each to `probes`. Fails only if the node's credentials do. */
int probe_members(const struct state *node, const GArray *members, GArray *probes,
                  struct error *error);

/* The newest head that any of them knows of, or else that of `known`. */
uint32_t probe_head(const GArray *probes, struct known_head known);
