/* What a node's name, location and address may look like. They reach certificates, URLs, terminals
 * and metrics, so they are checked wherever they enter. Each returns 0 or -EINVAL. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "common/error.h"

int profile_check_name(const char *name, struct error *error);
int profile_check_location(const char *location, struct error *error);

struct endpoint {
    char host[256]; /* with no brackets */
    uint16_t port;
};

/* HOST:PORT, or [IPV6]:PORT. `endpoint` may be NULL. */
int endpoint_parse(const char *text, struct endpoint *endpoint, struct error *error);

/* By its spelling alone: these two resolve no name. */
bool endpoint_is_loopback(const struct endpoint *endpoint);
bool endpoint_is_wildcard(const struct endpoint *endpoint);
