/* The links between sites: what the nodes have measured, and what the setting `links` says.
 * That is a list of "PLACE PLACE [cost=HOPS] [limit=SIZE]", with commas between them.
 * The setting `places` is a like list of "PLACE [storage_cost=N] [max_hops=N]", for nodes. In both,
 * a later clause overrides an earlier one. */
#pragma once

#include "metadata/db/database.h"
#include "replicator/policy/core/topology.h"

struct demand;
struct report;

/* The members and their links. The caller frees it. */
struct topology *link_costs_topology(struct view *view);

/* Checks a value of `links` or `places`, and given a view, that each place it names has a node.
 * Any other setting passes. 0 or -EINVAL. */
int link_costs_check(struct view *view, const char *name, const char *text, struct error *error);

/* Journals this node's measurements, if they have changed by much. Returns whether any has. */
bool link_costs_publish(struct demand *demand);

/* Adds to the status which members are headers, and the links from the site of `self`. */
void link_costs_report(const struct topology *topology, uint32_t self, struct report *report);

/* 0 if some node lies within `place`; else -EINVAL, and the message lists the locations. */
int link_costs_check_place(const struct topology *topology, const char *place, struct error *error);
