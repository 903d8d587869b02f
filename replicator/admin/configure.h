/* Changing the cluster's settings, the policies' among them. The control call is
 *
 *   configure {"name", "value"}    an empty value restores the default */
#pragma once

#include "replicator/node.h"

/* Returns 0, -ENOENT for an unknown name, with a suggestion, or -EINVAL. */
int configure_check(const char *name, const char *value, struct error *error);

void configure_register(struct node *node);
