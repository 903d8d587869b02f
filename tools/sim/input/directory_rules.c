#include "tools/sim/input/directory_rules.h"

/* `*length` is that of the directory, without the slashes at its end. */
static const struct policy *parse(const char *rule, size_t *length, struct error *error)
{
    const char *equals = strrchr(rule, '=');
    if (!equals || equals == rule) {
        error_set(error, EINVAL, "--rule takes DIR=POLICY, as in --rule /logs=lru");
        return NULL;
    }
    *length = equals - rule;
    while (*length > 0 && rule[*length - 1] == '/')
        --*length;
    return policy_find(equals + 1, error);
}

int directory_rules_check(const char *const *rules, struct error *error)
{
    size_t length;
    for (; *rules; rules++)
        if (!parse(*rules, &length, error))
            return -EINVAL;
    return 0;
}

static bool lies_below(const char *path, const char *directory, size_t length)
{
    return length == 0 || (strncmp(path, directory, length) == 0 && path[length] == '/');
}

int directory_rules_apply(const char *const *rules, const struct names *paths,
                          const struct policy ***policies, struct error *error)
{
    if (!*rules)
        return 0;
    g_autofree size_t *deepest = g_new0(size_t, paths->texts->len);
    *policies = g_new0(const struct policy *, paths->texts->len);
    for (; *rules; rules++) {
        size_t length = 0;
        const struct policy *policy = parse(*rules, &length, error);
        if (!policy)
            return -EINVAL;
        bool used = false;
        for (uint32_t file = 0; file < paths->texts->len; file++) {
            bool covered = lies_below(names_text(paths, file), *rules, length);
            used |= covered;
            if (covered && length >= deepest[file]) {
                deepest[file] = length;
                (*policies)[file] = policy;
            }
        }
        if (!used)
            return error_set(error, EINVAL,
                             "--rule '%.60s': no file lies there; the paths are like '%.60s'",
                             *rules, names_text(paths, 0));
    }
    return 0;
}
