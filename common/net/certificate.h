/* Keys and X.509 certificates, for the rest of common/net. All keys are Ed25519. */
#pragma once

#include <gnutls/gnutls.h>
#include <gnutls/x509.h>

#include "common/net/credentials.h"

struct keypair {
    gnutls_x509_crt_t certificate;
    gnutls_x509_privkey_t key; /* may be NULL */
};

void keypair_clear(struct keypair *pair);

/* These return 0 or a GnuTLS error. Clear `pair` either way. */
int keypair_make_authority(struct keypair *pair);
int keypair_make(struct keypair *pair, const struct identity *identity,
                 const struct keypair *authority);

/* Whether the key, if there is one, is the certificate's. */
bool keypair_matches(const struct keypair *pair);

/* The host name that a certificate bears for an identity. Free it with g_free(). */
char *identity_name(const struct identity *identity);

/* Neither looks at the dates. */
bool certificate_identity(gnutls_x509_crt_t certificate, struct identity *identity);
bool certificate_is_from(gnutls_x509_crt_t certificate, gnutls_x509_crt_t authority);

/* Credentials as the TLS libraries want them. Valid until the credentials are freed. */
struct tls_material {
    char *authority_pem, *own_pem; /* the latter has the certificate and its key */
    char authority_path[32], own_path[32];
    int authority_fd, own_fd;
    gnutls_certificate_credentials_t gnutls;
};

const struct tls_material *credentials_material(struct credentials *credentials,
                                                struct error *error);

/* Takes the two strings, even if it fails. */
struct tls_material *tls_material_new(char *authority_pem, char *own_pem, struct error *error);
void tls_material_free(void *material);
