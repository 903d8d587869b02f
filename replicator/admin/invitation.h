/* The two messages of joining: the token that a person carries to the new machine, and the request
 * that the machine then sends to the node that invited it. */
#pragma once

#include "common/net/credentials.h"
#include "metadata/tables/cluster.h"

#define JOIN_PATH "/join"
#define JOIN_REQUEST_LIMIT 1024
#define TOKEN_LIMIT 8192

struct invitation {
    uint32_t inviter;
    char address[272];
    /* They hold the cluster's authority, against which the inviter must prove itself. */
    struct credentials *credentials;
};

/* One word, safe in a shell and in a URL. Free it with g_free(). */
char *invitation_format(const struct invitation *token);

/* Passes over white space, which mail adds. On success the credentials are the caller's to free.
 * Returns 0, -EINVAL, or -EPROTO for a newer release's. */
int invitation_parse(const char *text, struct invitation *token, struct error *error);

/* These use the name, location, address, capacity and flags. The answer to the request is the new
 * member's encoded credentials. */
void join_request_encode(const struct member *applicant, GByteArray *out);

/* Refuses an applicant that cannot apply the cluster's format level. */
int join_request_decode(struct slice bytes, uint64_t cluster_level, struct member *applicant,
                        struct error *error);
