#include "replicator/admin/invitation.h"

#include <string.h>

#include "tests/unit/unit.h"

static char *make_token(struct identity *identity)
{
    auto_credentials struct credentials *founder = NULL, *invited = NULL;
    assert_int_equal(credentials_found(&founder, NULL), 0);
    assert_int_equal(credentials_invite(founder, &invited, NULL), 0);
    *identity = credentials_identity(invited);
    return invitation_format(&(struct invitation){7, "paris1:7400", invited});
}

TEST(a_token_survives_being_wrapped_by_mail)
{
    struct identity identity;
    g_autofree char *text = make_token(&identity);
    g_autofree char *wrapped = g_strdup_printf(" %.72s\r\n  %s\n", text, text + 72);
    struct invitation token;
    assert_int_equal(invitation_parse(wrapped, &token, NULL), 0);
    assert_int_equal(token.inviter, 7);
    assert_string_equal(token.address, "paris1:7400");
    struct identity parsed = credentials_identity(token.credentials);
    assert_string_equal(parsed.invitation, identity.invitation);
    credentials_free(token.credentials);
}

TEST(a_token_cut_or_changed_anywhere_is_malformed)
{
    g_autofree char *text = make_token(&(struct identity){0});
    /* The last character has bits that carry nothing. */
    for (size_t i = 0; text[i + 1]; i++) {
        g_autofree char *cut = g_strndup(text, i), *changed = g_strdup(text);
        changed[i] = text[i] == 'A' ? 'B' : 'A';
        assert_int_equal(invitation_parse(cut, &(struct invitation){0}, NULL), -EINVAL);
        assert_int_equal(invitation_parse(changed, &(struct invitation){0}, NULL), -EINVAL);
    }
}

static int send_request(const struct member *applicant, int level_change)
{
    g_autoptr(GByteArray) bytes = g_byte_array_new();
    join_request_encode(applicant, bytes);
    bytes->data[1] += level_change;
    return join_request_decode(slice_of_array(bytes), FORMAT_LEVEL, &(struct member){0}, NULL);
}

TEST(a_request_to_join_is_checked_field_by_field)
{
    struct member good = {.name = "b", .location = "eu/paris", .address = "b:1"};
    assert_int_equal(send_request(&good, 0), 0);
    assert_int_equal(send_request(&good, -1), -EPROTONOSUPPORT);
    struct member bad[] = {good, good, good, good};
    strcpy(bad[0].name, "b\033[2J");
    strcpy(bad[1].location, "paris");
    strcpy(bad[2].address, "b:1/path");
    bad[3].capacity = UINT64_MAX;
    for (size_t i = 0; i < G_N_ELEMENTS(bad); i++)
        assert_int_equal(send_request(&bad[i], 0), -EINVAL);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_token_survives_being_wrapped_by_mail),
        cmocka_unit_test(a_token_cut_or_changed_anywhere_is_malformed),
        cmocka_unit_test(a_request_to_join_is_checked_field_by_field),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
