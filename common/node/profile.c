#include "common/node/profile.h"

#include <string.h>

#define WORD_CHARACTERS G_CSET_A_2_Z G_CSET_a_2_z G_CSET_DIGITS "._-"
#define WORD_LIMIT 63

static bool is_word(const char *text, size_t length)
{
    return length <= WORD_LIMIT && g_ascii_isalnum(*text) &&
           strspn(text, WORD_CHARACTERS) == length;
}

int profile_check_name(const char *name, struct error *error)
{
    if (!is_word(name, strlen(name)))
        return error_set(error, EINVAL,
                         "'%s' cannot be a node's name; use up to 63 letters, digits, dots, dashes "
                         "and underscores, and start with a letter or digit",
                         name);
    return 0;
}

int profile_check_location(const char *location, struct error *error)
{
    const char *slash = strchr(location, '/');
    if (!slash || !is_word(location, slash - location) || !is_word(slash + 1, strlen(slash + 1)))
        return error_set(error, EINVAL,
                         "'%s' is not a location; write REGION/SITE, such as eu/paris, in letters, "
                         "digits, dots, dashes and underscores",
                         location);
    return 0;
}

int endpoint_parse(const char *text, struct endpoint *endpoint, struct error *error)
{
    const char *colon = strrchr(text, ':');
    bool bracketed = colon && text[0] == '[' && colon[-1] == ']';
    const char *host = text + bracketed;
    size_t length = colon ? colon - host - bracketed : 0;
    uint64_t port;
    if (length == 0 || length >= sizeof endpoint->host ||
        strspn(host, bracketed ? G_CSET_DIGITS "abcdefABCDEF:." : WORD_CHARACTERS) != length ||
        strlen(colon) > 6 || !g_ascii_string_to_unsigned(colon + 1, 10, 1, 65535, &port, NULL))
        return error_set(error, EINVAL,
                         "'%s' is not an address; write HOST:PORT, such as paris1:7400, "
                         "10.0.0.1:7400 or [fd00::1]:7400",
                         text);
    if (endpoint) {
        g_strlcpy(endpoint->host, host, length + 1);
        endpoint->port = port;
    }
    return 0;
}

bool endpoint_is_loopback(const struct endpoint *endpoint)
{
    const char *host = endpoint->host;
    return g_ascii_strcasecmp(host, "localhost") == 0 || strcmp(host, "::1") == 0 ||
           (g_str_has_prefix(host, "127.") && g_hostname_is_ip_address(host));
}

bool endpoint_is_wildcard(const struct endpoint *endpoint)
{
    return strcmp(endpoint->host, "0.0.0.0") == 0 || strcmp(endpoint->host, "::") == 0;
}
