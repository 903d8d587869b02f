/* The members and the settings at one moment: what decisions about copies start from. A roster
 * never changes, so any number of threads may read it. */
#pragma once

#include "common/node/settings.h"
#include "metadata/health.h"
#include "replicator/policy/topology.h"

struct roster_entry {
    struct member member;
    struct health health;
    double stability;
    int64_t down_since; /* by clock_now(): when this process first saw it down */
    bool overdue;       /* down for longer than `repair_after` */
};

struct roster {
    struct settings settings;
    struct roster_entry *entries; /* the members that are not removed, in order of id */
    unsigned count, live;
    struct topology *topology;
    struct topology *last_resort; /* the same, but nobody is leaving */
};

/* Copies the entries. */
struct roster *roster_new(const struct settings *settings, const struct roster_entry *entries,
                          unsigned count);

/* `previous`, which may be NULL, tells since when members have been down: the clocks of other nodes
 * are not trusted with that. `now` is by clock_now(), and `wall` by clock_wall(). */
struct roster *roster_read(struct view *view, const struct roster *previous, int64_t now,
                           int64_t wall);

struct roster *roster_ref(struct roster *roster);
void roster_unref(struct roster *roster);

/* `auto_roster struct roster *roster = repair_roster(repair);` */
#define auto_roster __attribute__((cleanup(roster_clear)))
void roster_clear(struct roster **roster);

/* NULL if the node is unknown or removed. */
const struct roster_entry *roster_find(const struct roster *roster, uint32_t node);
bool roster_is_up(const struct roster *roster, uint32_t node);

/* When the next member that is down becomes overdue; INT64_MAX if none will. */
int64_t roster_expiry(const struct roster *roster);

/* Whether a file that is well placed under one is well placed under the other. */
bool roster_places_alike(const struct roster *a, const struct roster *b);
