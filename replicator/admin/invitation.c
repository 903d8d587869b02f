#include "replicator/admin/invitation.h"

#include <string.h>

#include "common/node/endpoint.h"
#include "common/node/profile.h"

#define TOKEN_PREFIX "aspen_"
#define TOKEN_FORMAT 1
#define REQUEST_FORMAT 1
/* Of a checksum at the end, which tells a slip in copying from a token that is refused. */
#define CHECK_BYTES 4

char *invitation_format(const struct invitation *token)
{
    g_autoptr(GByteArray) bytes = g_byte_array_new();
    g_autoptr(GByteArray) credentials = g_byte_array_new();
    credentials_encode(token->credentials, credentials);
    encode_number(bytes, TOKEN_FORMAT);
    encode_number(bytes, token->inviter);
    encode_string(bytes, token->address);
    encode_bytes(bytes, slice_of_array(credentials));
    struct checksum check = checksum_of(bytes->data, bytes->len);
    g_byte_array_append(bytes, check.bytes, CHECK_BYTES);

    g_autofree char *text = g_base64_encode(bytes->data, bytes->len);
    text[strcspn(text, "=")] = '\0';
    return g_strconcat(TOKEN_PREFIX, g_strdelimit(g_strdelimit(text, "+", '-'), "/", '_'), NULL);
}

/* The bytes of a token, less its checksum; NULL if that does not match. */
static uint8_t *unwrap(const char *text, size_t *length)
{
    g_autoptr(GString) word = g_string_new(NULL);
    for (; *text && word->len <= TOKEN_LIMIT; text++) {
        if (!g_ascii_isspace(*text))
            g_string_append_c(word, *text);
    }
    if (word->len > TOKEN_LIMIT || !g_str_has_prefix(word->str, TOKEN_PREFIX) ||
        strspn(word->str, G_CSET_A_2_Z G_CSET_a_2_z G_CSET_DIGITS "-_") != word->len)
        return NULL;
    g_string_erase(word, 0, strlen(TOKEN_PREFIX));
    while (word->len % 4)
        g_string_append_c(word, '=');
    g_strdelimit(g_strdelimit(word->str, "-", '+'), "_", '/');

    g_autofree uint8_t *bytes = g_base64_decode(word->str, length);
    if (*length <= CHECK_BYTES)
        return NULL;
    *length -= CHECK_BYTES;
    struct checksum check = checksum_of(bytes, *length);
    return memcmp(check.bytes, bytes + *length, CHECK_BYTES) == 0 ? g_steal_pointer(&bytes) : NULL;
}

static int refuse_token(struct error *error)
{
    return error_set(error, EINVAL,
                     "the token is malformed or cut short; copy all that 'aspenfs invite' prints, "
                     "from '" TOKEN_PREFIX "' on");
}

int invitation_parse(const char *text, struct invitation *token, struct error *error)
{
    size_t length;
    g_autofree uint8_t *bytes = unwrap(text, &length);
    if (!bytes)
        return refuse_token(error);
    struct decoder in = decoder_of((struct slice){bytes, length});
    if (decode_number(&in, UINT32_MAX) > TOKEN_FORMAT)
        return error_set(error, EPROTO,
                         "the token is from a newer release; upgrade AspenFS on this machine");
    token->inviter = decode_number(&in, UINT32_MAX);
    decode_string(&in, token->address, sizeof token->address);
    struct slice credentials = decode_bytes(&in, CREDENTIALS_LIMIT);
    if (!decoder_finished(&in) || endpoint_parse(token->address, NULL, NULL) < 0 ||
        credentials_decode(credentials, &token->credentials, NULL) < 0)
        return refuse_token(error);
    return 0;
}

void join_request_encode(const struct member *applicant, GByteArray *out)
{
    encode_number(out, REQUEST_FORMAT);
    encode_number(out, FORMAT_LEVEL);
    encode_string(out, applicant->name);
    encode_string(out, applicant->location);
    encode_string(out, applicant->address);
    encode_number(out, applicant->capacity);
    encode_number(out, applicant->flags);
}

int join_request_decode(struct slice bytes, uint64_t cluster_level, struct member *applicant,
                        struct error *error)
{
    struct decoder in = decoder_of(bytes);
    *applicant = (struct member){0};
    uint64_t format = decode_number(&in, UINT32_MAX);
    uint64_t level = decode_number(&in, UINT32_MAX);
    if (!in.failed && (format != REQUEST_FORMAT || level < cluster_level))
        return error_set(error, EPROTONOSUPPORT,
                         "the two machines speak different protocol versions; install the same "
                         "release of AspenFS on both");
    decode_string(&in, applicant->name, sizeof applicant->name);
    decode_string(&in, applicant->location, sizeof applicant->location);
    decode_string(&in, applicant->address, sizeof applicant->address);
    applicant->capacity = decode_number(&in, INT64_MAX);
    applicant->flags = decode_number(&in, UINT32_MAX) & MEMBER_INELIGIBLE;
    if (!decoder_finished(&in))
        return error_set(error, EINVAL, "malformed request to join");
    int status = profile_check_name(applicant->name, error);
    if (status == 0)
        status = profile_check_location(applicant->location, error);
    return status < 0 ? status : endpoint_parse(applicant->address, NULL, error);
}
