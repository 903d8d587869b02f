#include "tools/dashboard/metrics.h"

#include <glib.h>
#include <stdbool.h>
#include <string.h>

static void append_escaped(GString *out, const char *text, const char *special)
{
    for (; *text; text++) {
        if (strchr(special, *text))
            g_string_append_c(out, '\\');
        g_string_append_c(out, *text == '\n' ? 'n' : *text);
    }
}

static void append_heading(GString *out, const char *name, const char *help)
{
    g_string_append_printf(out, "# HELP aspenfs_%s ", name);
    append_escaped(out, help, "\\\n");
    g_string_append_printf(out, "\n# TYPE aspenfs_%s %s\n", name,
                           g_str_has_suffix(name, "_total") ? "counter" : "gauge");
}

static const char *text_of(const json_t *metric, const char *key)
{
    return json_string_value(json_object_get(metric, key));
}

static void append_sample(GString *out, const json_t *metric)
{
    g_string_append_printf(out, "aspenfs_%s", text_of(metric, "name"));
    if (text_of(metric, "label") && text_of(metric, "label_value")) {
        g_string_append_printf(out, "{%s=\"", text_of(metric, "label"));
        append_escaped(out, text_of(metric, "label_value"), "\\\n\"");
        g_string_append(out, "\"}");
    }
    char number[G_ASCII_DTOSTR_BUF_SIZE];
    g_ascii_dtostr(number, sizeof number, json_number_value(json_object_get(metric, "value")));
    g_string_append_printf(out, " %s\n", number);
}

/* The format wants the samples of one name together, under one heading. */
static void append_metrics(GString *out, const json_t *metrics)
{
    g_autoptr(GHashTable) seen = g_hash_table_new(g_str_hash, g_str_equal);
    for (size_t first = 0; first < json_array_size(metrics); first++) {
        const char *name = text_of(json_array_get(metrics, first), "name");
        if (!g_hash_table_add(seen, (char *)name))
            continue;
        append_heading(out, name, text_of(json_array_get(metrics, first), "help"));
        for (size_t i = first; i < json_array_size(metrics); i++) {
            if (strcmp(text_of(json_array_get(metrics, i), "name"), name) == 0)
                append_sample(out, json_array_get(metrics, i));
        }
    }
}

char *metrics_format(const json_t *status)
{
    GString *out = g_string_new(NULL);
    append_heading(out, "replicator_up", "Whether this node's replicator answers.");
    g_string_append_printf(out, "aspenfs_replicator_up %d\n", status != NULL);
    if (status) {
        append_heading(out, "problems", "Things that need a person; aspenfs status lists them.");
        g_string_append_printf(out, "aspenfs_problems %zu\n",
                               json_array_size(json_object_get(status, "problems")));
        append_metrics(out, json_object_get(status, "metrics"));
    }
    return g_string_free(out, false);
}
