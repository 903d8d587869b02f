/* What a node shows its peers: the cluster's certificate authority, and a key and certificate of
 * its own. A certificate names either a member, by id, or an invitation, which can only join.
 * Validity starts long before issue, so only a clock that is years out shuts a node out. All calls
 * are thread-safe.
 */
#pragma once

#include "common/codec.h"
#include "common/error.h"

/* No encoding of credentials is longer. */
#define CREDENTIALS_LIMIT 4096

struct identity {
    uint32_t member;     /* 0 for an invitation */
    char invitation[33]; /* 32 random hexadecimal digits; empty for a member */
};

struct credentials;

void credentials_free(struct credentials *credentials);

/* `auto_credentials struct credentials *c = NULL;` frees them at the end of the scope. */
#define auto_credentials __attribute__((cleanup(credentials_clear)))
void credentials_clear(struct credentials **credentials);

/* Makes a new authority, and the credentials of its member 1. */
int credentials_found(struct credentials **out, struct error *error);

/* These two need the authority's key, and fail with -EPERM without it. An invitation gets a fresh
 * id. Whether it is unused and unexpired is for the route that admits members to decide. */
int credentials_invite(struct credentials *issuer, struct credentials **out, struct error *error);
int credentials_issue(struct credentials *issuer, uint32_t member, bool with_authority_key,
                      struct credentials **out, struct error *error);

struct identity credentials_identity(struct credentials *credentials);
bool credentials_can_issue(struct credentials *credentials);

/* The encoding holds private keys. An invitation's takes about 600 bytes. Decoding checks that the
 * parts belong together, and fails with -EINVAL. */
void credentials_encode(struct credentials *credentials, GByteArray *out);
int credentials_decode(struct slice bytes, struct credentials **out, struct error *error);

/* One private PEM file. */
int credentials_save(struct credentials *credentials, const char *path, struct error *error);
int credentials_load(const char *path, struct credentials **out, struct error *error);

/* Fails with -EKEYEXPIRED if this machine's clock lies outside the certificate's life. */
int credentials_check_clock(struct credentials *credentials, struct error *error);

/* Whether the certificate is due for renewal at `now`, in seconds since 1970. */
bool credentials_are_due(struct credentials *credentials, int64_t now);

/* Takes over the key and certificate of `fresh`, which must have the same authority and identity,
 * and saves them where the old ones were loaded from. New connections use them at once. */
int credentials_renew(struct credentials *credentials, struct credentials *fresh,
                      struct error *error);
