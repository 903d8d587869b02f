/* The replicator's side of the verbs. Each file here answers a verb or two, and keeps no state. */
#pragma once

#include "replicator/node.h"

/* Parts of the replicator: the handlers that need only the node, and those that look into repair
 * or demand, each started once that exists. Reports are made in this order too. */
int admin_start(struct node *node, struct error *error);
int admin_start_repair(struct node *node, struct error *error);
int admin_start_demand(struct node *node, struct error *error);

/* Each adds its control handlers, routes and reporters. */
void conflicts_register(struct node *node);
void revert_register(struct node *node);
void replicas_register(struct node *node);
void rules_register(struct node *node);

void drain_register(struct repair *repair);
void fsck_register(struct repair *repair);
void quarantine_register(struct repair *repair);
void repair_status_register(struct repair *repair);
void sync_register(struct repair *repair);

void heat_register(struct demand *demand);
void warm_register(struct demand *demand);
void why_register(struct demand *demand);
