#include "common/node/settings.h"

#include <string.h>

#include "common/node/units.h"

#define FIELD(name) #name, offsetof(struct settings, name), sizeof(((struct settings *)0)->name)

static const struct setting table[] = {
    {FIELD(policy), SETTING_TEXT, "auto", NULL, NULL, "decides where copies above the floor go"},
    {FIELD(copies), SETTING_COUNT, "2", "1", "32", "the least number of primaries of each file"},
    {FIELD(availability), SETTING_FRACTION, "0", NULL, NULL,
     "a target such as 0.9999, which may raise the floor; 0 for none"},
    {FIELD(sync_copies), SETTING_COUNT, "2", "1", "32",
     "on how many nodes' disks a change is when fsync returns"},
    {FIELD(sync_strict), SETTING_SWITCH, "false", NULL, NULL,
     "fail fsync when too few nodes are up, rather than go on with fewer"},
    {FIELD(slot), SETTING_DURATION, "10s", "100ms", "1d", "the span in which requests are counted"},
    {FIELD(slots), SETTING_COUNT, "6", "1", "32", "how many slots make a round"},
    {FIELD(lease), SETTING_DURATION, "5s", "300ms", "5m",
     "how long a silent node may delay writers"},
    {FIELD(repair_after), SETTING_DURATION, "10m", "0", "365d",
     "how long a node is down before its primaries are made anew"},
    {FIELD(io_timeout), SETTING_DURATION, "30s", "500ms", "1d",
     "how long a call may wait without progress"},
    {FIELD(bandwidth_limit), SETTING_SIZE, "0", NULL, NULL,
     "how fast a node may fetch in the background, such as 100Mbit or 10M; 0 for no limit"},
    {FIELD(links), SETTING_TEXT, "", NULL, NULL,
     "costs and limits between sites, such as \"eu/paris us cost=5 limit=10M\""},
    {FIELD(places), SETTING_TEXT, "", NULL, NULL,
     "storage costs and hop limits of nodes, such as \"eu storage_cost=5 max_hops=1\""},
    {FIELD(scrub_every), SETTING_DURATION, "14d", "0", "3650d",
     "how often each stored block is checked; 0 for never"},
    {FIELD(etcd), SETTING_URLS, "", NULL, NULL,
     "etcd endpoints for head failover, with commas between them"},
    {FIELD(etcd_ca), SETTING_TEXT, "", NULL, NULL,
     "the path, on every node, of etcd's CA certificate"},
    {FIELD(etcd_cert), SETTING_TEXT, "", NULL, NULL, "the path of a client certificate for etcd"},
    {FIELD(etcd_key), SETTING_TEXT, "", NULL, NULL, "the path of that certificate's key"},
    {FIELD(heads), SETTING_TEXT, "", NULL, NULL,
     "the nodes that etcd may elect, with commas between them; empty for all"},
    {FIELD(format_level), SETTING_CEILING, "auto", "1", "1000",
     "a number holds the cluster at that format level, so that a release can be taken back"},
};

const struct setting *setting_at(size_t index)
{
    return index < G_N_ELEMENTS(table) ? &table[index] : NULL;
}

const struct setting *setting_find(const char *name)
{
    for (size_t i = 0; i < G_N_ELEMENTS(table); i++) {
        if (strcmp(table[i].name, name) == 0)
            return &table[i];
    }
    return NULL;
}

static int parse_amount(enum setting_kind kind, const char *text, uint64_t *amount,
                        struct error *error)
{
    if (kind == SETTING_SIZE)
        return size_parse(text, amount, error);
    if (kind == SETTING_DURATION)
        return duration_parse(text, (int64_t *)amount, error);
    if (!g_ascii_string_to_unsigned(text, 10, 0, UINT64_MAX, amount, NULL))
        return error_set(error, EINVAL, "'%s' is not a whole number", text);
    return 0;
}

static int set_amount(const struct setting *setting, const char *text, uint64_t *field,
                      struct error *error)
{
    uint64_t amount, least = 0, most = UINT64_MAX;
    int status = parse_amount(setting->kind, text, &amount, error);
    if (status < 0)
        return status;
    if (setting->least) {
        parse_amount(setting->kind, setting->least, &least, NULL);
        parse_amount(setting->kind, setting->most, &most, NULL);
    }
    if (amount < least || amount > most)
        return error_set(error, EINVAL, "%s is out of range; give a value from %s to %s", text,
                         setting->least, setting->most);
    *field = amount;
    return 0;
}

static int set_ceiling(const struct setting *setting, const char *text, uint64_t *field,
                       struct error *error)
{
    if (g_ascii_strcasecmp(text, "auto") != 0)
        return set_amount(setting, text, field, error);
    *field = UINT64_MAX;
    return 0;
}

static int set_fraction(const char *text, double *field, struct error *error)
{
    char *end;
    double value = g_ascii_strtod(text, &end);
    bool percent = end > text && *end == '%';
    if (percent)
        value /= 100;
    if (end == text || end[percent] || !(value >= 0 && value < 1))
        return error_set(error, EINVAL, "'%s' is not a fraction below 1, such as 0.999 or 99.9%%",
                         text);
    *field = value;
    return 0;
}

static int set_switch(const char *text, bool *field, struct error *error)
{
    static const char *const words[] = {"false", "true", "no", "yes", "off", "on", "0", "1"};
    for (size_t i = 0; i < G_N_ELEMENTS(words); i++) {
        if (g_ascii_strcasecmp(text, words[i]) == 0) {
            *field = i % 2;
            return 0;
        }
    }
    return error_set(error, EINVAL, "'%s' is neither true nor false", text);
}

static int check_urls(const char *text, struct error *error)
{
    g_auto(GStrv) urls = g_strsplit(text, ",", -1);
    for (char **url = urls; *url; url++) {
        g_autoptr(GUri) parts = g_uri_parse(*url, G_URI_FLAGS_NONE, NULL);
        bool web = g_str_has_prefix(*url, "http://") || g_str_has_prefix(*url, "https://");
        if (!web || !parts || !*g_uri_get_host(parts) || strchr(*url, ' '))
            return error_set(error, EINVAL, "'%s' is not a URL such as http://10.0.0.1:2379", *url);
    }
    return 0;
}

static int set_text(const struct setting *setting, const char *text, char *field,
                    struct error *error)
{
    if (strlen(text) >= setting->size)
        return error_set(error, EINVAL, "the value is longer than %zu bytes", setting->size - 1);
    if (setting->kind == SETTING_URLS && check_urls(text, error) < 0)
        return -EINVAL;
    strncpy(field, text, setting->size);
    return 0;
}

static int set_field(const struct setting *setting, const char *text, void *field,
                     struct error *error)
{
    switch (setting->kind) {
    case SETTING_CEILING:
        return set_ceiling(setting, text, field, error);
    case SETTING_FRACTION:
        return set_fraction(text, field, error);
    case SETTING_SWITCH:
        return set_switch(text, field, error);
    case SETTING_TEXT:
    case SETTING_URLS:
        return set_text(setting, text, field, error);
    default:
        return set_amount(setting, text, field, error);
    }
}

int settings_set(struct settings *settings, const char *name, const char *text, struct error *error)
{
    const struct setting *setting = setting_find(name);
    if (!setting)
        return error_set(error, ENOENT, "there is no setting '%s'", name);
    int status = set_field(setting, text, (char *)settings + setting->offset, error);
    return status < 0 ? error_wrap(error, status, "%s", name) : 0;
}

void settings_default(struct settings *settings)
{
    memset(settings, 0, sizeof *settings);
    for (size_t i = 0; i < G_N_ELEMENTS(table); i++) {
        int status = settings_set(settings, table[i].name, table[i].standard, NULL);
        g_assert(status == 0);
    }
}
