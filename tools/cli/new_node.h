/* What `init` and `join` share: making a node out of the command line. */
#pragma once

#include "tools/cli/verb.h"

/* clang-format off */
#define NEW_NODE_FLAGS \
    {"name", 0, "NAME", "this node's name (default: the host name)"}, \
    {"location", 0, "REGION/SITE", "where it is (default: default/default)"}, \
    {"listen", 0, "HOST:PORT", "where it listens (default: 127.0.0.1:7400)"}, \
    {"advertise", 0, "HOST:PORT", "where the others reach it, if that differs"}, \
    {"capacity", 0, "SIZE", "how much it may store (default: 80% of the free disk)"}
/* clang-format on */

/* Gives the node its id, its credentials and its mirror. Its port is open meanwhile. */
typedef int new_node_step(struct state *state, void *context, struct error *error);

/* Makes the state directory, takes the step, and tells the user. Returns as a verb does; after a
 * failure nothing is left behind. */
int new_node_make(struct command *command, new_node_step *step, void *context, struct error *error);
