/* Inviting and admitting new members, and keeping this member's own entry true. The control call is
 *
 *   invite {"lifetime_ms"}    gives {"token", "expires"}
 *
 * An invitation is a note that holds its expiry. The record that admits a member uses the note up,
 * so a token works once however many try it at the same moment. */
#pragma once

#include "replicator/node.h"

void membership_register(struct node *node);
