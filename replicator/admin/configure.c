#include "replicator/admin/configure.h"

#include <inttypes.h>
#include <string.h>

#include "common/log.h"
#include "common/node/names.h"
#include "metadata/replication/journal.h"
#include "replicator/demand/link_costs.h"
#include "replicator/policy/core/settings.h"
#include "replicator/policy/policy.h"

static int refuse_name(const char *name, struct error *error)
{
    g_autoptr(GPtrArray) names = g_ptr_array_new();
    for (size_t i = 0; setting_at(i); i++)
        g_ptr_array_add(names, (char *)setting_at(i)->name);
    for (size_t i = 0; policy_setting_at(i); i++)
        g_ptr_array_add(names, (char *)policy_setting_at(i)->name);
    g_ptr_array_add(names, NULL);
    const char *meant = name_suggest(name, (const char *const *)names->pdata);
    if (meant)
        return error_set(error, ENOENT, "unknown setting '%s'; did you mean '%s'?", name, meant);
    return error_set(error, ENOENT, "unknown setting '%s'; 'aspenfs config --help' lists them",
                     name);
}

int configure_check(const char *name, const char *value, struct error *error)
{
    if (!setting_find(name) && !policy_setting_find(name))
        return refuse_name(name, error);
    if (!*value)
        return 0;
    if (strlen(value) >= SETTING_VALUE_LIMIT || !g_utf8_validate(value, -1, NULL))
        return error_set(error, EINVAL, "%s: a value is text of under %d bytes", name,
                         SETTING_VALUE_LIMIT);
    if (!setting_find(name))
        return policy_settings_set(NULL, name, value, error);
    if (strcmp(name, "policy") == 0 && !policy_find(value, error))
        return -EINVAL;
    if (link_costs_check(NULL, name, value, error) < 0)
        return -EINVAL;
    return settings_set(&(struct settings){0}, name, value, error);
}

static int check_level(struct node *node, const char *value, struct error *error)
{
    auto_view struct view view = view_read(node->database);
    struct cluster cluster;
    struct settings wanted;
    cluster_get(&view, &cluster);
    if (*value && settings_set(&wanted, "format_level", value, NULL) == 0 &&
        wanted.format_level < cluster.level)
        return error_set(error, EINVAL,
                         "the cluster is at format level %" PRIu64
                         " already, and a level never falls",
                         cluster.level);
    return 0;
}

static int handle_configure(void *context, struct control_call *call, struct error *error)
{
    struct node *node = context;
    const char *name, *value;
    int status = control_call_unpack(call, error, "{ssss}", "name", &name, "value", &value);
    if (status == 0)
        status = configure_check(name, value, error);
    if (status == 0) {
        auto_view struct view view = view_read(node->database);
        status = link_costs_check(&view, name, value, error);
    }
    if (status == 0 && strcmp(name, "format_level") == 0)
        status = check_level(node, value, error);
    if (status == 0)
        status = journal_check_setting(node->journal, name, value, error);
    if (status < 0)
        return status;

    struct deadline deadline = deadline_in(MAX(node_settings(node).io_timeout, 5 * SECOND));
    status = journal_wait_connected(node->journal, deadline, error);
    if (status < 0)
        return error_wrap(error, status, "%s is unchanged", name);
    struct record record = {.type = RECORD_SETTING,
                            .setting = {slice_of_string(name), slice_of_string(value)}};
    status = journal_submit(node->journal, &record, JOURNAL_PUBLISHED, deadline, error);
    if (status == 0)
        log_info("set %s to %s", name, *value ? value : "its default");
    return status;
}

void configure_register(struct node *node)
{
    control_server_add(node->control, "configure", handle_configure, node);
}
