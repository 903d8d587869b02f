#include "replicator/policy/core/settings.h"

#include "replicator/policy/policy.h"

#include <string.h>

struct assignment {
    const struct policy_setting *setting;
    double value;
};

struct policy_settings {
    GArray *assignments;
};

const char *const policy_setting_switch[] = {"no", "yes", NULL};

struct policy_settings *policy_settings_new(void)
{
    struct policy_settings *settings = g_new(struct policy_settings, 1);
    settings->assignments = g_array_new(false, false, sizeof(struct assignment));
    return settings;
}

struct policy_settings *policy_settings_copy(const struct policy_settings *settings)
{
    struct policy_settings *copy = policy_settings_new();
    if (settings)
        g_array_append_vals(copy->assignments, settings->assignments->data,
                            settings->assignments->len);
    return copy;
}

void policy_settings_free(struct policy_settings *settings)
{
    if (!settings)
        return;
    g_array_unref(settings->assignments);
    g_free(settings);
}

const struct policy_setting *policy_setting_at(size_t index)
{
    for (size_t i = 0; policy_at(i); i++)
        for (const struct policy_setting *const *each = policy_at(i)->settings; each && *each;
             each++)
            if (index-- == 0)
                return *each;
    return NULL;
}

const struct policy_setting *policy_setting_find(const char *name)
{
    for (size_t i = 0; policy_setting_at(i); i++)
        if (strcmp(policy_setting_at(i)->name, name) == 0)
            return policy_setting_at(i);
    return NULL;
}

static struct assignment *find_assignment(const struct policy_settings *settings,
                                          const struct policy_setting *setting)
{
    for (unsigned i = 0; settings && i < settings->assignments->len; i++) {
        struct assignment *each = &g_array_index(settings->assignments, struct assignment, i);
        if (each->setting == setting)
            return each;
    }
    return NULL;
}

static int refuse_name(const char *name, struct error *error)
{
    g_autoptr(GString) kin = g_string_new(NULL);
    size_t prefix = strcspn(name, ".") + 1;
    for (size_t i = 0; policy_setting_at(i); i++)
        if (strncmp(policy_setting_at(i)->name, name, prefix) == 0)
            g_string_append_printf(kin, "%s%s", kin->len ? ", " : "", policy_setting_at(i)->name);
    if (kin->len)
        return error_set(error, ENOENT, "there is no setting '%.64s'; try %s", name, kin->str);
    return error_set(error, ENOENT,
                     "there is no setting '%.64s'; a policy's settings start with its name, "
                     "like btbest.share",
                     name);
}

static int parse_choice(const struct policy_setting *setting, const char *text, double *value,
                        struct error *error)
{
    g_autoptr(GString) all = g_string_new(NULL);
    for (size_t i = 0; setting->choices[i]; i++) {
        if (g_ascii_strcasecmp(setting->choices[i], text) == 0) {
            *value = (double)i;
            return 0;
        }
        g_string_append_printf(all, "%s%s", i ? ", " : "", setting->choices[i]);
    }
    return error_set(error, EINVAL, "%s cannot be '%.64s'; use one of %s", setting->name, text,
                     all->str);
}

static int parse_number(const struct policy_setting *setting, const char *text, double *value,
                        struct error *error)
{
    char *end;
    *value = g_ascii_strtod(text, &end);
    if (end != text && *end == '%' && setting->most <= 1) {
        *value /= 100;
        end++;
    }
    if (end != text && !*end && *value >= setting->least && *value <= setting->most)
        return 0;
    return error_set(error, EINVAL, "%s cannot be '%.64s'; use a number from %g to %g",
                     setting->name, text, setting->least, setting->most);
}

int policy_settings_set(struct policy_settings *settings, const char *name, const char *text,
                        struct error *error)
{
    struct assignment parsed = {.setting = policy_setting_find(name)};
    if (!parsed.setting)
        return refuse_name(name, error);
    int status = parsed.setting->choices ? parse_choice(parsed.setting, text, &parsed.value, error)
                                         : parse_number(parsed.setting, text, &parsed.value, error);
    if (status < 0 || !settings)
        return status;

    struct assignment *present = find_assignment(settings, parsed.setting);
    if (present)
        *present = parsed;
    else
        g_array_append_val(settings->assignments, parsed);
    return 0;
}

double policy_settings_get(const struct policy_settings *settings,
                           const struct policy_setting *setting)
{
    const struct assignment *present = find_assignment(settings, setting);
    return present ? present->value : setting->standard;
}

char *policy_settings_format(const struct policy_settings *settings,
                             const struct policy_setting *setting)
{
    double value = policy_settings_get(settings, setting);
    if (setting->choices)
        return g_strdup(setting->choices[(size_t)value]);
    char text[G_ASCII_DTOSTR_BUF_SIZE];
    return g_strdup(g_ascii_formatd(text, sizeof text, "%.12g", value));
}
