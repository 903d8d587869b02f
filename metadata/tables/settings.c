#include "metadata/tables/settings.h"

struct scan {
    settings_visitor *visit;
    void *context;
};

static bool visit_stored(struct slice key, struct slice value, void *context)
{
    const struct scan *scan = context;
    struct slice rest = key_rest(key, 0);
    g_autofree char *name = g_strndup(rest.data, rest.length);
    g_autofree char *text = g_strndup(value.data, value.length);
    scan->visit(name, text, scan->context);
    return true;
}

void settings_scan(struct view *view, settings_visitor *visit, void *context)
{
    struct key prefix = key_of_table(TABLE_SETTINGS);
    view_scan(view, &prefix, NULL, visit_stored, &(struct scan){visit, context});
}

static void take_setting(const char *name, const char *value, void *settings)
{
    settings_set(settings, name, value, NULL);
}

void settings_load(struct view *view, struct settings *settings)
{
    settings_default(settings);
    settings_scan(view, take_setting, settings);
}
