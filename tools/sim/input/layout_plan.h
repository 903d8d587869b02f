/* A layout as the user describes it, by flags or in a file: regions, sites and nodes by name. */
#pragma once

#include "common/error.h"
#include "tools/sim/engine/layout.h"

#define LAYOUT_ORIGIN "origin"

struct plan_item {
    struct layout_link uplink;
    struct room capacity;
    double uptime;
    struct outage outage;
    struct node_terms terms;
    uint64_t line; /* that describes it; 0 if none does */
};

typedef struct layout_plan LayoutPlan;

struct layout_plan *layout_plan_new(void);
void layout_plan_free(struct layout_plan *plan);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(LayoutPlan, layout_plan_free)

/* Finds or adds "region", "region/site" or "region/site/node", and the places above it.
 * Fails on another form, or past LAYOUT_NODES_MAX. */
int layout_plan_item(struct layout_plan *plan, const char *location, struct plan_item **item,
                     struct error *error);

/* The origin's link to the rest. */
struct plan_item *layout_plan_origin(struct layout_plan *plan);

/* A site that names no nodes has `nodes` of them; a region that names no sites is a site. A site
 * takes what it does not set of its link and uptime from `site_default`. Places are numbered in
 * order of name, with numbers in names by value. */
int layout_plan_build(const struct layout_plan *plan, unsigned nodes,
                      const struct plan_item *site_default, struct layout **layout,
                      struct error *error);

/* Reads a topology file into the plan. `decimal` is as in struct notation. Adds to `notes` (of
 * strings) what it passed over. */
int layout_plan_read(struct layout_plan *plan, const char *path, char decimal, GPtrArray *notes,
                     struct error *error);
