#include "common/net/certificate.h"

#include <gnutls/crypto.h>
#include <string.h>
#include <sys/mman.h>

#include "common/deadline.h"
#include "common/io.h"

#define DAY INT64_C(86400)
#define LIFETIME (DAY * 365 * 5)
#define NO_EXPIRY ((time_t)-1)

#define MEMBER_PREFIX "member-"
#define SUFFIX ".aspenfs"

void keypair_clear(struct keypair *pair)
{
    g_clear_pointer(&pair->certificate, gnutls_x509_crt_deinit);
    g_clear_pointer(&pair->key, gnutls_x509_privkey_deinit);
}

/* GnuTLS errors are negative, and the steps of building a certificate stop at the first. */
#define STEP(status, call) ((status) = (status) < 0 ? (status) : (call))

static int begin(struct keypair *pair, const char *name, time_t expiry)
{
    uint8_t serial[12];
    int status = gnutls_rnd(GNUTLS_RND_NONCE, serial, sizeof serial);
    serial[0] = (serial[0] & 0x3f) | 0x40; /* positive, and of full length */
    STEP(status, gnutls_x509_privkey_init(&pair->key));
    STEP(status, gnutls_x509_privkey_generate(pair->key, GNUTLS_PK_EDDSA_ED25519, 256, 0));
    STEP(status, gnutls_x509_crt_init(&pair->certificate));
    gnutls_x509_crt_t certificate = pair->certificate;
    STEP(status, gnutls_x509_crt_set_version(certificate, 3));
    STEP(status, gnutls_x509_crt_set_serial(certificate, serial, sizeof serial));
    STEP(status, gnutls_x509_crt_set_activation_time(certificate, DAY));
    STEP(status, gnutls_x509_crt_set_expiration_time(certificate, expiry));
    STEP(status, gnutls_x509_crt_set_key(certificate, pair->key));
    STEP(status, gnutls_x509_crt_set_dn_by_oid(certificate, GNUTLS_OID_X520_COMMON_NAME, 0, name,
                                               strlen(name)));
    return status;
}

static int sign(struct keypair *pair, const struct keypair *authority)
{
    return gnutls_x509_crt_sign2(pair->certificate, authority->certificate, authority->key,
                                 GNUTLS_DIG_SHA512, 0);
}

int keypair_make_authority(struct keypair *pair)
{
    int status = begin(pair, "AspenFS", NO_EXPIRY);
    STEP(status, gnutls_x509_crt_set_basic_constraints(pair->certificate, 1, 0));
    STEP(status, gnutls_x509_crt_set_key_usage(pair->certificate, GNUTLS_KEY_KEY_CERT_SIGN));
    return STEP(status, sign(pair, pair));
}

int keypair_make(struct keypair *pair, const struct identity *identity,
                 const struct keypair *authority)
{
    g_autofree char *name = identity_name(identity);
    int status = begin(pair, name, clock_wall() / SECOND + LIFETIME);
    if (identity->member)
        STEP(status, gnutls_x509_crt_set_subject_alt_name(pair->certificate, GNUTLS_SAN_DNSNAME,
                                                          name, strlen(name), GNUTLS_FSAN_SET));
    return STEP(status, sign(pair, authority));
}

bool keypair_matches(const struct keypair *pair)
{
    uint8_t ours[64], theirs[64];
    size_t our_length = sizeof ours, their_length = sizeof theirs;
    if (!pair->key)
        return true;
    return gnutls_x509_privkey_get_key_id(pair->key, 0, ours, &our_length) == 0 &&
           gnutls_x509_crt_get_key_id(pair->certificate, 0, theirs, &their_length) == 0 &&
           slice_equal((struct slice){ours, our_length}, (struct slice){theirs, their_length});
}

char *identity_name(const struct identity *identity)
{
    if (identity->member)
        return g_strdup_printf(MEMBER_PREFIX "%u" SUFFIX, identity->member);
    return g_strconcat(identity->invitation, SUFFIX, NULL);
}

bool certificate_identity(gnutls_x509_crt_t certificate, struct identity *identity)
{
    char name[64];
    size_t size = sizeof name;
    *identity = (struct identity){0};
    if (gnutls_x509_crt_get_dn_by_oid(certificate, GNUTLS_OID_X520_COMMON_NAME, 0, 0, name,
                                      &size) ||
        !g_str_has_suffix(name, SUFFIX))
        return false;
    name[strlen(name) - strlen(SUFFIX)] = '\0';

    uint64_t member;
    if (g_str_has_prefix(name, MEMBER_PREFIX) &&
        g_ascii_string_to_unsigned(name + strlen(MEMBER_PREFIX), 10, 1, INT32_MAX, &member, NULL)) {
        identity->member = member;
        return true;
    }
    size_t digits = sizeof identity->invitation - 1;
    if (strlen(name) != digits || strspn(name, "0123456789abcdef") != digits)
        return false;
    memcpy(identity->invitation, name, digits);
    return true;
}

bool certificate_is_from(gnutls_x509_crt_t certificate, gnutls_x509_crt_t authority)
{
    unsigned faults = 0;
    unsigned flags = GNUTLS_VERIFY_DISABLE_TIME_CHECKS | GNUTLS_VERIFY_DISABLE_TRUSTED_TIME_CHECKS |
                     GNUTLS_VERIFY_DO_NOT_ALLOW_SAME;
    return gnutls_x509_crt_verify(certificate, &authority, 1, flags, &faults) == 0 && faults == 0;
}

/* libcurl over GnuTLS takes keys only from files, and an invitation's should touch no disk. */
static int open_in_memory(const char *text, char path[static 32])
{
    int fd = memfd_create("aspenfs-tls", MFD_CLOEXEC);
    if (fd >= 0 && io_write_all(fd, text, strlen(text)) < 0) {
        io_close(&fd);
        return -1;
    }
    g_snprintf(path, 32, "/proc/self/fd/%d", fd);
    return fd;
}

static int load_gnutls(struct tls_material *material)
{
    gnutls_datum_t authority = {(void *)material->authority_pem, strlen(material->authority_pem)};
    gnutls_datum_t own = {(void *)material->own_pem, strlen(material->own_pem)};
    int status = gnutls_certificate_allocate_credentials(&material->gnutls);
    STEP(status,
         gnutls_certificate_set_x509_trust_mem(material->gnutls, &authority, GNUTLS_X509_FMT_PEM));
    return STEP(status, gnutls_certificate_set_x509_key_mem(material->gnutls, &own, &own,
                                                            GNUTLS_X509_FMT_PEM));
}

struct tls_material *tls_material_new(char *authority_pem, char *own_pem, struct error *error)
{
    struct tls_material *material = g_new0(struct tls_material, 1);
    material->authority_pem = authority_pem;
    material->own_pem = own_pem;
    material->authority_fd = open_in_memory(authority_pem, material->authority_path);
    material->own_fd = open_in_memory(own_pem, material->own_path);
    int status;
    if (material->authority_fd < 0 || material->own_fd < 0)
        error_from_errno(error, "cannot prepare this node's certificate");
    else if ((status = load_gnutls(material)) < 0)
        error_set(error, EINVAL, "cannot use this node's certificate: %s", gnutls_strerror(status));
    else
        return material;
    tls_material_free(material);
    return NULL;
}

void tls_material_free(void *pointer)
{
    struct tls_material *material = pointer;
    g_clear_pointer(&material->gnutls, gnutls_certificate_free_credentials);
    io_close(&material->authority_fd);
    io_close(&material->own_fd);
    g_free(material->authority_pem);
    g_free(material->own_pem);
    g_free(material);
}
