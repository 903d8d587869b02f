/* A client of etcd's JSON gateway, for one thread at a time. In the gateway's JSON, bytes are
 * base64, 64-bit numbers are strings, and a field that is zero or false is left out. */
#pragma once

#include <jansson.h>

#include "common/codec.h"
#include "common/error.h"

struct etcd_access {
    const char *endpoints;       /* URLs, with commas between them */
    const char *ca, *cert, *key; /* paths of PEM files, or empty */
};

struct etcd;

/* Makes `*etcd`, which may be NULL, a client with this access. It stays as it is if it has it. */
void etcd_configure(struct etcd **etcd, const struct etcd_access *access);
void etcd_free(struct etcd *etcd);

/* Takes over `request`. Tries each endpoint once, and briefly, since etcd's own timeouts are long.
 * So a request may run more than once, and even after a failure. A reply of about `expected` bytes
 * is given the time to arrive. */
int etcd_call(struct etcd *etcd, const char *path, json_t *request, json_t **reply, size_t expected,
              struct error *error);

/* Asks every endpoint for a read that needs a quorum. Gives how many there are, and returns how
 * many answered. The message is about the last that did not. */
unsigned etcd_probe(struct etcd *etcd, unsigned *count, struct error *error);

json_t *etcd_bytes(struct slice bytes);
json_t *etcd_number(int64_t number);

/* A field of an object, which may be NULL. Zero or empty if it is missing. */
int64_t etcd_get_number(const json_t *object, const char *field);
GByteArray *etcd_get_bytes(const json_t *object, const char *field);
