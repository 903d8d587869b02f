#include "replicator/report.h"

#include <math.h>
#include <stdarg.h>

struct registration {
    reporter *function;
    void *context;
};

struct reporters {
    GArray *list; /* struct registration */
};

struct report {
    json_t *status;
};

struct reporters *reporters_new(void)
{
    struct reporters *reporters = g_new(struct reporters, 1);
    reporters->list = g_array_new(false, false, sizeof(struct registration));
    return reporters;
}

void reporters_free(struct reporters *reporters)
{
    g_array_unref(reporters->list);
    g_free(reporters);
}

void reporters_add(struct reporters *reporters, reporter *function, void *context)
{
    struct registration registration = {function, context};
    g_array_append_val(reporters->list, registration);
}

json_t *reporters_run(const struct reporters *reporters)
{
    struct report report = {json_pack("{s[]s[]s[]s[]}", "nodes", "problems", "notices", "metrics")};
    for (unsigned i = 0; i < reporters->list->len; i++) {
        const struct registration *entry = &g_array_index(reporters->list, struct registration, i);
        entry->function(entry->context, &report);
    }
    return report.status;
}

void report_field(struct report *report, const char *name, json_t *value)
{
    json_object_set_new(report->status, name, value);
}

void report_member_field(struct report *report, uint32_t member, const char *name, json_t *value)
{
    size_t index;
    json_t *entry;
    json_array_foreach (json_object_get(report->status, "nodes"), index, entry) {
        if (json_integer_value(json_object_get(entry, "id")) == member)
            json_object_set(entry, name, value);
    }
    json_decref(value);
}

static void add_sentence(json_t *list, const char *format, va_list arguments) G_GNUC_PRINTF(2, 0);

static void add_sentence(json_t *list, const char *format, va_list arguments)
{
    g_autofree char *raw = g_strdup_vprintf(format, arguments);
    g_autofree char *text = g_utf8_make_valid(raw, -1);
    json_array_append_new(list, json_string(text));
}

void report_problem(struct report *report, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    add_sentence(json_object_get(report->status, "problems"), format, arguments);
    va_end(arguments);
}

void report_notice(struct report *report, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    add_sentence(json_object_get(report->status, "notices"), format, arguments);
    va_end(arguments);
}

void report_labelled(struct report *report, const char *name, const char *help, const char *label,
                     const char *label_value, double value)
{
    if (isfinite(value))
        json_array_append_new(json_object_get(report->status, "metrics"),
                              json_pack("{ssssss*ss*sf}", "name", name, "help", help, "label",
                                        label, "label_value", label_value, "value", value));
}

void report_metric(struct report *report, const char *name, const char *help, double value)
{
    report_labelled(report, name, help, NULL, NULL, value);
}
