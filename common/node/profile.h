/* What a node's name and location may look like. They reach certificates, URLs, terminals
 * and metrics, so they are checked wherever they enter. Each returns 0 or -EINVAL. */
#pragma once

#include "common/error.h"

int profile_check_name(const char *name, struct error *error);
int profile_check_location(const char *location, struct error *error);
