#include "common/node/profile.h"

#include <stdbool.h>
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
