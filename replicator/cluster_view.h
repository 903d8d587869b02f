/* The members and the settings at one moment: what decisions about copies start from. A cluster
 * view never changes, so any number of threads may read it. */
#pragma once

#include "common/node/settings.h"
#include "metadata/tables/health.h"
#include "metadata/tables/symptoms.h"
#include "replicator/policy/core/topology.h"

struct member_view {
    struct member member;
    struct health health;
    struct symptoms symptoms; /* none while it is down */
    bool isolated; /* no other node that is up can reach it; cluster_view_new() sets this */
    double stability;
    int64_t down_since; /* by clock_now(): when this process first saw it down */
    bool overdue;       /* down for longer than `repair_after` */
};

struct cluster_view {
    struct settings settings;
    struct member_view *entries; /* the members that are not removed, in order of id */
    unsigned count, live;
    struct topology *topology;
    struct topology *last_resort; /* the same, but nobody is leaving */
};

/* Copies the entries. */
struct cluster_view *cluster_view_new(const struct settings *settings,
                                      const struct member_view *entries, unsigned count);

/* `previous`, which may be NULL, tells since when members have been down: the clocks of other nodes
 * are not trusted with that. `now` is by clock_now(), and `wall` by clock_wall(). */
struct cluster_view *cluster_view_read(struct view *view, const struct cluster_view *previous,
                                       int64_t now, int64_t wall);

struct cluster_view *cluster_view_ref(struct cluster_view *cluster);
void cluster_view_unref(struct cluster_view *cluster);

/* `auto_cluster_view struct cluster_view *cluster = peers_view(node);` */
#define auto_cluster_view __attribute__((cleanup(cluster_view_clear)))
void cluster_view_clear(struct cluster_view **cluster);

/* NULL if the node is unknown or removed. */
const struct member_view *cluster_view_find(const struct cluster_view *cluster, uint32_t node);
bool cluster_view_is_up(const struct cluster_view *cluster, uint32_t node);

/* Whether `from` says that it cannot reach `to`. */
bool cluster_view_is_cut(const struct cluster_view *cluster, uint32_t from, uint32_t to);

/* Whether a new copy there is unlikely to be made, or to be of use. */
bool member_view_is_sick(const struct member_view *entry);

/* When the next member that is down becomes overdue; INT64_MAX if none will. */
int64_t cluster_view_expiry(const struct cluster_view *cluster);

/* Whether a file that is well placed under one is well placed under the other. */
bool cluster_view_places_alike(const struct cluster_view *a, const struct cluster_view *b);
