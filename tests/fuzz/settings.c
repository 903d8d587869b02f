/* What people type: NAME=VALUE for any setting, with sizes, durations, addresses and links. */
#include "common/node/settings.h"

#include <string.h>

#include "common/node/endpoint.h"
#include "common/node/units.h"
#include "replicator/demand/link_costs.h"
#include "replicator/policy/core/settings.h"
#include "tests/fuzz/target.h"

static void check_cluster_setting(const char *name, const char *value)
{
    struct settings settings;
    struct error error;
    settings_default(&settings);
    g_autofree void *before = g_memdup2(&settings, sizeof settings);
    if (settings_set(&settings, name, value, &error) < 0)
        g_assert_cmpmem(&settings, sizeof settings, before, sizeof settings);
    g_assert_true(settings.copies > 0 && settings.lease > 0 && settings.slot > 0);
    g_assert_true(settings.availability >= 0 && settings.availability < 1);
}

static void check_policy_setting(const char *name, const char *value)
{
    struct policy_settings *settings = policy_settings_new();
    struct error error;
    if (policy_settings_set(settings, name, value, &error) == 0) {
        g_autofree char *text = policy_settings_format(settings, policy_setting_find(name));
        g_assert_cmpint(policy_settings_set(settings, name, text, &error), ==, 0);
    }
    policy_settings_free(settings);
}

static void run(struct slice input)
{
    g_autofree char *name = input_text(input);
    char *value = strchrnul(name, '=');
    if (*value)
        *value++ = '\0';
    check_cluster_setting(name, value);
    check_policy_setting(name, value);

    struct error error;
    uint64_t size;
    int64_t duration;
    if (size_parse(value, &size, &error) == 0)
        size_format(size);
    if (duration_parse(value, &duration, &error) == 0) {
        g_assert_cmpint(duration, >=, 0);
        duration_format(duration);
    }
    endpoint_parse(value, &(struct endpoint){0}, &error);
    link_costs_check(NULL, "links", value, &error);
    link_costs_check(NULL, "places", value, &error);
}

static void sow_pair(GPtrArray *seeds, const char *name, const char *value)
{
    g_autofree char *text = g_strconcat(name, "=", value, NULL);
    seed_add(seeds, text);
}

static void sow(GPtrArray *seeds)
{
    for (size_t i = 0; setting_at(i); i++)
        sow_pair(seeds, setting_at(i)->name, setting_at(i)->standard);
    for (size_t i = 0; policy_setting_at(i); i++) {
        g_autofree char *value = policy_settings_format(NULL, policy_setting_at(i));
        sow_pair(seeds, policy_setting_at(i)->name, value);
    }
    sow_pair(seeds, "availability", "99.9%");
    sow_pair(seeds, "bandwidth_limit", "1.5 GiB");
    sow_pair(seeds, "etcd", "https://paris1:2379,http://[::1]:2379");
    sow_pair(seeds, "links", "eu/paris us cost=5 limit=10M, eu asia cost=2");
    sow_pair(seeds, "listen", "[::1]:7400");
}

const struct target target_settings = {"settings", run, sow};
