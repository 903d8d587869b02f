#include "replicator/admin/admin.h"

#include "replicator/admin/browse.h"
#include "replicator/admin/configure.h"
#include "replicator/admin/failover.h"
#include "replicator/admin/membership.h"
#include "replicator/admin/status/mirror_health.h"
#include "replicator/admin/status/status.h"
#include "replicator/admin/traffic.h"

int admin_start(struct node *node, struct error *error G_GNUC_UNUSED)
{
    status_register(node);
    traffic_register(node);
    browse_register(node);
    configure_register(node);
    membership_register(node);
    failover_register(node);
    mirror_health_register(node);
    conflicts_register(node);
    revert_register(node);
    replicas_register(node);
    rules_register(node);
    return 0;
}

int admin_start_repair(struct node *node, struct error *error G_GNUC_UNUSED)
{
    drain_register(node->repair);
    fsck_register(node->repair);
    quarantine_register(node->repair);
    repair_status_register(node->repair);
    sync_register(node->repair);
    return 0;
}

int admin_start_demand(struct node *node, struct error *error G_GNUC_UNUSED)
{
    heat_register(node->demand);
    warm_register(node->demand);
    why_register(node->demand);
    return 0;
}
