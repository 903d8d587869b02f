#include "common/net/credentials.h"

#include <fcntl.h>
#include <gnutls/crypto.h>
#include <string.h>

#include "common/deadline.h"
#include "common/io.h"
#include "common/net/certificate.h"
#include "common/thread/lock.h"

#define ENCODING_VERSION 1
#define CLOCK_MARGIN (INT64_C(86400) * 366)
#define RENEW_WHEN_LEFT (INT64_C(86400) * 365 * 4)

/* In the order in which they are encoded and saved. The last may be missing. */
enum part {
    PART_CERTIFICATE,
    PART_KEY,
    PART_AUTHORITY,
    PART_AUTHORITY_KEY,
    PART_COUNT,
};

struct credentials {
    struct identity identity;
    struct keypair authority;
    char *path;

    struct mutex mutex; /* for all use of the keypairs: GnuTLS writes to them as it reads */
    struct keypair own;
    struct tls_material *material; /* made on first use */
    GPtrArray *materials;          /* every one so far: connections may still use the older */
};

static struct credentials *credentials_new(void)
{
    struct credentials *credentials = g_new0(struct credentials, 1);
    mutex_init(&credentials->mutex);
    credentials->materials = g_ptr_array_new_with_free_func(tls_material_free);
    return credentials;
}

void credentials_free(struct credentials *credentials)
{
    if (!credentials)
        return;
    keypair_clear(&credentials->authority);
    keypair_clear(&credentials->own);
    g_ptr_array_unref(credentials->materials);
    mutex_clear(&credentials->mutex);
    g_free(credentials->path);
    g_free(credentials);
}

void credentials_clear(struct credentials **credentials)
{
    g_clear_pointer(credentials, credentials_free);
}

/* Appends nothing for a missing key. */
static void export_part(const struct keypair *own, const struct keypair *authority, enum part part,
                        gnutls_x509_crt_fmt_t format, GByteArray *out)
{
    const struct keypair *pair = part < PART_AUTHORITY ? own : authority;
    gnutls_datum_t datum = {0};
    int status = 0;
    if (part == PART_CERTIFICATE || part == PART_AUTHORITY)
        status = gnutls_x509_crt_export2(pair->certificate, format, &datum);
    else if (pair->key)
        status =
            gnutls_x509_privkey_export2_pkcs8(pair->key, format, NULL, GNUTLS_PKCS_PLAIN, &datum);
    if (status < 0)
        g_error("cannot export a certificate: %s", gnutls_strerror(status));
    g_byte_array_append(out, datum.data, datum.size);
    gnutls_free(datum.data);
}

static char *export_pem(const struct keypair *own, const struct keypair *authority, enum part first,
                        enum part last)
{
    GByteArray *text = g_byte_array_new();
    for (enum part part = first; part <= last; part++)
        export_part(own, authority, part, GNUTLS_X509_FMT_PEM, text);
    g_byte_array_append(text, (const uint8_t *)"", 1);
    return (char *)g_byte_array_free(text, false);
}

static void encode_pairs(const struct keypair *own, const struct keypair *authority,
                         GByteArray *out)
{
    encode_number(out, ENCODING_VERSION);
    for (enum part part = 0; part < PART_COUNT; part++) {
        g_autoptr(GByteArray) bytes = g_byte_array_new();
        export_part(own, authority, part, GNUTLS_X509_FMT_DER, bytes);
        encode_bytes(out, slice_of_array(bytes));
    }
}

static bool import_pair(struct keypair *pair, struct slice certificate, struct slice key,
                        gnutls_x509_crt_fmt_t format)
{
    gnutls_datum_t datum = {(void *)certificate.data, certificate.length};
    if (gnutls_x509_crt_init(&pair->certificate) < 0 ||
        gnutls_x509_crt_import(pair->certificate, &datum, format) < 0)
        return false;
    if (key.length == 0)
        return true;
    datum = (gnutls_datum_t){(void *)key.data, key.length};
    return gnutls_x509_privkey_init(&pair->key) == 0 &&
           gnutls_x509_privkey_import_pkcs8(pair->key, &datum, format, NULL, GNUTLS_PKCS_PLAIN) ==
               0 &&
           keypair_matches(pair);
}

static struct credentials *import_parts(const struct slice parts[PART_COUNT],
                                        gnutls_x509_crt_fmt_t format)
{
    auto_credentials struct credentials *made = credentials_new();
    bool valid =
        import_pair(&made->own, parts[PART_CERTIFICATE], parts[PART_KEY], format) &&
        made->own.key &&
        import_pair(&made->authority, parts[PART_AUTHORITY], parts[PART_AUTHORITY_KEY], format) &&
        certificate_is_from(made->authority.certificate, made->authority.certificate) &&
        certificate_is_from(made->own.certificate, made->authority.certificate) &&
        certificate_identity(made->own.certificate, &made->identity);
    return valid ? g_steal_pointer(&made) : NULL;
}

void credentials_encode(struct credentials *credentials, GByteArray *out)
{
    hold_mutex(&credentials->mutex);
    encode_pairs(&credentials->own, &credentials->authority, out);
}

int credentials_decode(struct slice bytes, struct credentials **out, struct error *error)
{
    struct decoder in = decoder_of(bytes);
    struct slice parts[PART_COUNT];
    uint64_t version = decode_number(&in, UINT64_MAX);
    for (enum part part = 0; part < PART_COUNT; part++)
        parts[part] = decode_bytes(&in, CREDENTIALS_LIMIT / PART_COUNT);
    if (version != ENCODING_VERSION || !decoder_finished(&in) ||
        !(*out = import_parts(parts, GNUTLS_X509_FMT_DER)))
        return error_set(error, EINVAL, "the credentials are damaged or incomplete");
    return 0;
}

static int issue(const struct keypair *authority, const struct identity *identity,
                 bool with_authority_key, struct credentials **out, struct error *error)
{
    if (!authority->key)
        return error_set(error, EPERM,
                         "this node lacks the cluster's key; use a node that may become head");
    __attribute__((cleanup(keypair_clear))) struct keypair own = {0};
    int status = keypair_make(&own, identity, authority);
    if (status < 0)
        return error_set(error, EIO, "cannot make a certificate: %s", gnutls_strerror(status));

    struct keypair shared = {authority->certificate, with_authority_key ? authority->key : NULL};
    g_autoptr(GByteArray) bytes = g_byte_array_new();
    encode_pairs(&own, &shared, bytes);
    return credentials_decode(slice_of_array(bytes), out, error);
}

int credentials_found(struct credentials **out, struct error *error)
{
    __attribute__((cleanup(keypair_clear))) struct keypair authority = {0};
    int status = keypair_make_authority(&authority);
    if (status < 0)
        return error_set(error, EIO, "cannot make the cluster's key: %s", gnutls_strerror(status));
    return issue(&authority, &(struct identity){.member = 1}, true, out, error);
}

int credentials_invite(struct credentials *issuer, struct credentials **out, struct error *error)
{
    struct identity identity = {0};
    uint8_t random[sizeof identity.invitation / 2];
    if (gnutls_rnd(GNUTLS_RND_RANDOM, random, sizeof random) < 0)
        return error_set(error, EIO, "cannot get random numbers");
    for (size_t i = 0; i < sizeof random; i++)
        g_snprintf(identity.invitation + 2 * i, 3, "%02x", random[i]);
    hold_mutex(&issuer->mutex);
    return issue(&issuer->authority, &identity, false, out, error);
}

int credentials_issue(struct credentials *issuer, uint32_t member, bool with_authority_key,
                      struct credentials **out, struct error *error)
{
    g_assert(member != 0);
    hold_mutex(&issuer->mutex);
    return issue(&issuer->authority, &(struct identity){.member = member}, with_authority_key, out,
                 error);
}

struct identity credentials_identity(struct credentials *credentials)
{
    return credentials->identity;
}

bool credentials_can_issue(struct credentials *credentials)
{
    return credentials->authority.key != NULL;
}

static int save_pairs(const struct keypair *own, const struct keypair *authority, const char *path,
                      struct error *error)
{
    g_autofree char *text = export_pem(own, authority, PART_CERTIFICATE, PART_AUTHORITY_KEY);
    return io_replace_file(path, slice_of_string(text), error);
}

int credentials_save(struct credentials *credentials, const char *path, struct error *error)
{
    hold_mutex(&credentials->mutex);
    return save_pairs(&credentials->own, &credentials->authority, path, error);
}

int credentials_load(const char *path, struct credentials **out, struct error *error)
{
    char text[2 * CREDENTIALS_LIMIT] = {0};
    auto_close int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0 || io_read_at(fd, text, sizeof text - 1, 0) < 0)
        return error_from_errno(error, "cannot read %s", path);

    struct slice parts[PART_COUNT] = {0};
    const char *at = strstr(text, "-----BEGIN");
    for (enum part part = 0; at && part < PART_COUNT; part++) {
        const char *next = strstr(at + 1, "-----BEGIN");
        parts[part] = (struct slice){at, next ? (size_t)(next - at) : strlen(at)};
        at = next;
    }
    if (!(*out = import_parts(parts, GNUTLS_X509_FMT_PEM)))
        return error_set(error, EINVAL,
                         "%s is damaged; put a copy of it back, or join this node anew", path);
    (*out)->path = g_strdup(path);
    return 0;
}

int credentials_check_clock(struct credentials *credentials, struct error *error)
{
    hold_mutex(&credentials->mutex);
    int64_t now = clock_wall() / SECOND;
    gnutls_x509_crt_t own = credentials->own.certificate;
    /* A peer's certificate may have been renewed last a year before this one. */
    if (now >= gnutls_x509_crt_get_activation_time(own) &&
        now < gnutls_x509_crt_get_expiration_time(own) - CLOCK_MARGIN)
        return 0;
    g_autoptr(GDateTime) today = g_date_time_new_from_unix_utc(now);
    g_autofree char *date = today ? g_date_time_format(today, "%F") : NULL;
    return error_set(error, EKEYEXPIRED,
                     "the cluster's certificates are not valid on %s, which is the date by this "
                     "machine's clock; set the clock",
                     date ?: "that day");
}

bool credentials_are_due(struct credentials *credentials, int64_t now)
{
    hold_mutex(&credentials->mutex);
    return gnutls_x509_crt_get_expiration_time(credentials->own.certificate) - now <
           RENEW_WHEN_LEFT;
}

int credentials_renew(struct credentials *credentials, struct credentials *fresh,
                      struct error *error)
{
    hold_mutex(&credentials->mutex);
    if (fresh->identity.member != credentials->identity.member ||
        !certificate_is_from(fresh->own.certificate, credentials->authority.certificate))
        return error_set(error, EINVAL, "the new certificate is for another member or cluster");
    if (credentials->path) {
        int status = save_pairs(&fresh->own, &credentials->authority, credentials->path, error);
        if (status < 0)
            return status;
    }
    struct keypair old = credentials->own;
    credentials->own = fresh->own;
    fresh->own = old;
    credentials->material = NULL;
    return 0;
}

const struct tls_material *credentials_material(struct credentials *credentials,
                                                struct error *error)
{
    hold_mutex(&credentials->mutex);
    if (credentials->material)
        return credentials->material;
    const struct keypair *own = &credentials->own, *authority = &credentials->authority;
    credentials->material =
        tls_material_new(export_pem(own, authority, PART_AUTHORITY, PART_AUTHORITY),
                         export_pem(own, authority, PART_CERTIFICATE, PART_KEY), error);
    if (credentials->material)
        g_ptr_array_add(credentials->materials, credentials->material);
    return credentials->material;
}
