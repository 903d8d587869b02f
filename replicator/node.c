#include "replicator/node.h"

#include "metadata/tables/settings.h"

struct settings node_settings(const struct node *node)
{
    auto_view struct view view = view_read(node->database);
    struct settings settings;
    settings_load(&view, &settings);
    return settings;
}
