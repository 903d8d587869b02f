/* Joining: a token as it is pasted, or as bytes that get a right checksum here; the request that
 * follows; and the credentials that answer it. */
#include <string.h>

#include "replicator/admin/invitation.h"
#include "tests/fuzz/target.h"

enum form {
    PASTED,
    UNWRAPPED,
    REQUEST,
    CREDENTIALS,
    FORMS,
};

#define PREFIX "aspen_"
#define CHECK_BYTES 4

static char *wrap(struct slice input)
{
    g_autoptr(GByteArray) bytes = g_byte_array_append(g_byte_array_new(), input.data, input.length);
    g_byte_array_append(bytes, checksum_of(input.data, input.length).bytes, CHECK_BYTES);
    g_autofree char *text = g_base64_encode(bytes->data, bytes->len);
    text[strcspn(text, "=")] = '\0';
    return g_strconcat(PREFIX, g_strdelimit(g_strdelimit(text, "+", '-'), "/", '_'), NULL);
}

static bool parses(const char *text)
{
    struct invitation token, again;
    if (invitation_parse(text, &token, NULL) < 0)
        return false;
    g_autofree char *formatted = invitation_format(&token);
    g_assert_cmpint(invitation_parse(formatted, &again, NULL), ==, 0);
    g_assert_cmpstr(again.address, ==, token.address);
    credentials_free(token.credentials);
    credentials_free(again.credentials);
    return true;
}

static void run(struct slice input)
{
    enum form form = input_choose(&input, FORMS);
    auto_credentials struct credentials *credentials = NULL;
    struct error error;
    if (form == REQUEST) {
        join_request_decode(input, FORMAT_LEVEL, &(struct member){0}, &error);
    } else if (form == CREDENTIALS) {
        credentials_decode(input, &credentials, &error);
    } else {
        g_autofree char *text = form == PASTED ? input_text(input) : wrap(input);
        parses(text);
    }
}

static void sow(GPtrArray *seeds)
{
    auto_credentials struct credentials *founder = NULL, *invited = NULL;
    g_assert_cmpint(credentials_found(&founder, NULL), ==, 0);
    g_assert_cmpint(credentials_invite(founder, &invited, NULL), ==, 0);
    g_autofree char *text = invitation_format(&(struct invitation){1, "paris1:7400", invited});
    g_byte_array_append(seed_add(seeds, "0"), (const uint8_t *)text, strlen(text));

    size_t length;
    g_autofree char *padded = g_strconcat(text + strlen(PREFIX), "===", NULL);
    g_autofree uint8_t *bytes =
        g_base64_decode(g_strdelimit(g_strdelimit(padded, "-", '+'), "_", '/'), &length);
    g_autofree char *wrapped = wrap((struct slice){bytes, length - CHECK_BYTES});
    g_assert_true(parses(wrapped));
    g_byte_array_append(seed_add(seeds, "1"), bytes, length - CHECK_BYTES);

    join_request_encode(&(struct member){.name = "b", .location = "us/austin", .address = "b:7400"},
                        seed_add(seeds, "2"));
    credentials_encode(founder, seed_add(seeds, "3"));
}

const struct target target_token = {"token", run, sow};
