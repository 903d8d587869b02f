/* Network addresses as people give them, and plain TCP checks that they can work. */
#pragma once

#include "common/deadline.h"
#include "common/error.h"

struct endpoint {
    char host[256]; /* with no brackets */
    uint16_t port;
};

/* HOST:PORT, or [IPV6]:PORT. `endpoint` may be NULL. Returns 0 or -EINVAL. */
int endpoint_parse(const char *text, struct endpoint *endpoint, struct error *error);

/* By its spelling alone: these two resolve no name. */
bool endpoint_is_loopback(const struct endpoint *endpoint);
bool endpoint_is_wildcard(const struct endpoint *endpoint);

/* Whether it is a name that leads only to loopback addresses, as a machine's own often does. */
bool endpoint_resolves_to_loopback(const struct endpoint *endpoint);

/* Returns a listening socket, for the option --listen. */
int endpoint_listen(const struct endpoint *endpoint, struct error *error);

/* Connects, and hangs up. The message of a failure is the bare cause. */
int endpoint_probe(const struct endpoint *endpoint, struct deadline deadline, struct error *error);
