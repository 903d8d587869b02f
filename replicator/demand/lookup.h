/* The mirror, in the terms of the policies. */
#pragma once

#include "metadata/tables/catalog.h"
#include "metadata/tables/namespace.h"
#include "replicator/policy/policy.h"

/* The cluster's policy, and the policies' settings, which the caller frees. */
const struct policy *lookup_policy(struct view *view);
struct policy_settings *lookup_policy_settings(struct view *view);

/* The policy that a rule names for the file, or NULL. */
const struct policy *lookup_ruled_policy(struct view *view, const struct inode *inode);

/* Why a round has planned a copy of the file. One under a limit on hops may not be refused. */
enum copy_cause lookup_plan_cause(struct view *view, const struct inode *inode);

/* Sets the file's size and rules, and appends to `holders` a struct copy_holder for each node that
 * has its current version. It leaves the pointers in `file` alone. */
void lookup_describe(struct view *view, const struct inode *inode, struct round_file *file,
                     GArray *holders);

/* inode_get(), for a regular file that has a name. */
bool lookup_file(struct view *view, uint64_t number, struct inode *inode);

/* Whether `directory` is `top`, or lies below it. */
bool lookup_lies_within(struct view *view, uint64_t directory, uint64_t top);

/* A node's entry in the catalog. Its role is ROLE_NONE if there is none. */
struct copy lookup_copy(struct view *view, uint64_t inode, uint32_t node);

/* As struct cache_surroundings asks. */
void lookup_list(struct view *view, uint64_t directory, size_t limit, GArray *children);
enum topology_hops lookup_nearest_other(struct view *view, const struct topology *topology,
                                        uint32_t self, uint64_t file);
