#include "tools/dashboard/assets.h"

#include <glib.h>
#include <string.h>

#include "config.h"

static const struct {
    const char *path, *text;
} assets[] = {
#include "dashboard_page.inc"
};

static const char *type_of(const char *path)
{
    return g_str_has_suffix(path, ".js")    ? "text/javascript; charset=utf-8"
           : g_str_has_suffix(path, ".css") ? "text/css; charset=utf-8"
           : g_str_has_suffix(path, ".svg") ? "image/svg+xml"
                                            : "text/html; charset=utf-8";
}

char *assets_read(const char *path, const char **type)
{
    if (strcmp(path, "/") == 0)
        path = "/index.html";
    *type = type_of(path);
    char *text = NULL;
    if (strcmp(path, "/chart.js") == 0)
        g_file_get_contents(CHART_LIBRARY, &text, NULL, NULL);
    for (size_t i = 0; i < G_N_ELEMENTS(assets); i++) {
        if (strcmp(path, assets[i].path) == 0)
            return g_strdup(assets[i].text);
    }
    return text;
}
