/* Who should be a file's primaries, and the next steps towards that. No I/O and no clock.
 *
 * New primaries are named at once. Those that are not chosen are demoted only when all that are
 * hold the current version, so the number of good copies never falls on the way. */
#pragma once

#include "replicator/repair/decide/file_state.h"

struct placement_step {
    uint32_t node;
    enum role role;
    uint32_t others; /* as in RECORD_PLACE */
};

struct placement {
    struct floor_choice choice;
    unsigned floor;
    unsigned live_copies; /* current, on nodes that are up */
    /* Too few primaries are up and current, or none is at a pin. */
    bool below;
    /* The choice leans on a node that is draining or suspected, for want of any other. */
    bool on_leaving_node;
    /* It has two nodes of one site, since those of another have no room. */
    bool same_site;
    /* Likewise of one machine, though the cluster has another. */
    bool same_machine;
    unsigned step_count;
    struct placement_step steps[MEMBER_LIMIT];
};

/* `choice.unmet_pin` points into `state`. */
void placement_decide(const struct file_state *state, const struct cluster_view *cluster,
                      struct placement *placement);

/* The same, but a new primary goes to `consumer` if nothing else decides: see floor_consumer(). */
void placement_decide_for(const struct file_state *state, const struct cluster_view *cluster,
                          uint32_t consumer, struct placement *placement);

/* Whether the file could meet its floor and its pins on other nodes than this one. */
bool placement_can_spare(const struct file_state *state, const struct cluster_view *cluster,
                         uint32_t node);

/* One more primary for a version that an fsync() waits for, in place of those that do not get it.
 * NO_NODE if there is none, or if two have been tried already. */
uint32_t placement_stand_in(const struct file_state *state, const struct cluster_view *cluster,
                            uint64_t number);

/* Whether `heir` would take the place of the primary `node`, with the file as well spread as now.
 */
bool placement_may_pass(const struct file_state *state, const struct cluster_view *cluster,
                        uint32_t node, uint32_t heir);

/* Whether it has two nodes of one machine, and none of the machine of `other`. */
bool placement_doubles_up(const struct placement *placement, const struct cluster_view *cluster,
                          const struct topology_node *other);

/* Whether its steps let go of primaries that have data. It has no others then. */
bool placement_demotes(const struct placement *placement);

/* Appends a struct record for each step. */
void placement_record(const struct placement *placement, uint64_t inode, GArray *records);

bool placement_chooses(const struct placement *placement, uint32_t node);

/* Whether the choice meets the floor and the pins, and all of it holds `number` or later. */
bool placement_holds(const struct placement *placement, const struct file_state *state,
                     uint64_t number);
