/* The tree program on a cluster: regions below a root, sites below them, and nodes as leaves, so
 * that a read climbs as many links as it has hops to go. A site's copy is kept by its node with
 * the cheapest storage, which among equals is its header; and a region's by its busiest site. */
#pragma once

#include "replicator/policy/core/round.h"

extern const struct policy_setting tree_method_setting, tree_storage_setting, tree_write_setting,
    tree_bandwidth_setting, tree_work_setting;

struct tree_placer;

struct tree_placer *tree_placer_new(struct round *round);
void tree_placer_free(struct tree_placer *placer);

/* Plans the cheapest placement of input->files[index], and gives its verdict an outcome and the
 * costs. If that takes more than `most` copies, those that serve the fewest reads are left out.
 *
 * Files share the links, and one that is not yet placed loads them with all its remote reads. So
 * the files that are placed first are those that get copies to relieve a link. */
void tree_place(struct tree_placer *placer, uint32_t index, unsigned most);
