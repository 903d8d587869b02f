/* A round: from the requests of its last few slots, a plan of further copies, with the figures
 * behind each decision. Its cost follows the active files alone.
 *
 * A plan only adds ordinary copies. The receiving node offers each to its cache, which may refuse
 * it; the floor is kept apart from rounds (floor.h). */
#pragma once

#include "common/codec.h"
#include "replicator/policy/core/cache.h"
#include "replicator/policy/core/floor.h"

#define ROUND_SLOTS_MAX 64

struct round_demand {
    uint32_t node;
    uint32_t reads, writes;
};

/* A file that was asked for in this round. Nodes that the topology lacks are ignored. */
struct round_file {
    uint64_t file;
    uint64_t size;
    const struct round_demand *demand; /* at most one for each node */
    const struct copy_holder *holders;
    uint32_t demand_count, holder_count;

    /* From the rules of its directory. */
    const struct policy *policy; /* NULL for the round's */
    bool hops_limited;           /* under any policy, every reader gets a copy within max_hops */
    uint8_t max_hops;
};

struct round_input {
    const struct policy *policy;
    const struct policy_settings *settings;
    const struct topology *topology;
    const struct round_file *files;
    size_t file_count;
    unsigned slots; /* in a round: 1 to ROUND_SLOTS_MAX */
    double slot_seconds;
    uint64_t seed; /* for the policies that draw lots */
};

/* The numbers are stored: add at the end. */
enum round_outcome {
    OUTCOME_NOT_PLANNED,     /* the policy copies on reads, not in rounds */
    OUTCOME_COPIED,          /* the plan has copies of it */
    OUTCOME_SERVED,          /* its readers have it already */
    OUTCOME_OUTRANKED,       /* not among the top share; under rdt, its readers are not */
    OUTCOME_WRITE_INTENSIVE, /* stays at its floor */
    OUTCOME_BELOW_THRESHOLD, /* `measure` has not passed `threshold` */
    OUTCOME_NOT_WORTH_IT,    /* a copy would cost more than it saves */
    OUTCOME_NO_ROOM,         /* no node that wants it can take it */
    OUTCOME_NO_SOURCE,       /* no holder is up */
    OUTCOME_HOPS_UNMET,      /* no placement meets the limit on hops */
    OUTCOME_BANDWIDTH_UNMET, /* no placement meets a link's limit */
    OUTCOME_COUNT,
};

/* What was decided for one file. The first two groups are filled in under every policy. */
struct round_verdict {
    uint64_t file;
    const struct policy *policy;
    enum round_outcome outcome;

    uint32_t reads, writes;
    uint32_t previous; /* requests in the round before */
    bool write_intensive;
    int potential;
    double scope, popularity;
    double rise, fall; /* the Tx and Ty of the potential's tree */
    unsigned slots;

    uint32_t rank, chosen, ranked;  /* its place from 1, how many were chosen, of how many; or 0 */
    double measure, threshold;      /* the policy's own test */
    double cost_before, cost_after; /* of the tree program's placement */

    uint32_t first_copy, copy_count; /* its part of the plan's copies */
};

struct round_copy {
    uint64_t file;
    uint64_t size;
    uint32_t node;
    uint32_t source;       /* the nearest holder */
    uint32_t reads;        /* that it would have served in this round */
    enum copy_cause cause; /* CAUSE_PLAN or CAUSE_HOPS */
    double score;          /* the policy's figure for choosing this node */
};

struct round_plan {
    struct round_verdict *verdicts; /* one for each file, in the input's order */
    size_t verdict_count;
    GArray *copies; /* of struct round_copy; those of one file are adjacent */
};

/* What is carried from round to round: last counts, and each policy's own memory. Losing it, as a
 * new head does, costs one round of accuracy. */
struct planner;

struct planner *planner_new(void);
void planner_free(struct planner *planner);

/* Run it for every round, empty ones too. The plan points into nothing of the input. */
struct round_plan *planner_run(struct planner *planner, const struct round_input *input);
void round_plan_free(struct round_plan *plan);

/* A verdict with its copies (`plan_copies` is the whole plan's array), for the journal. */
void round_verdict_encode(GByteArray *out, const struct round_verdict *verdict,
                          const GArray *plan_copies);

/* Appends the verdict's copies to `plan_copies`. Bad input sets `in->failed`. */
void round_verdict_decode(struct decoder *in, struct round_verdict *verdict, GArray *plan_copies);

/* For policies: the round being planned, and the files that fall to one policy. */
struct round {
    const struct round_input *input;
    struct round_plan *plan;
    const uint32_t *members; /* indices into input->files and plan->verdicts */
    size_t member_count;
    void *memory;            /* what the policy's `open_rounds` returned */
    uint64_t *planned_bytes; /* private */
};

/* The file's reads at `node`. */
uint32_t round_file_reads_at(const struct round_file *file, uint32_t node);

bool round_file_held_by(const struct round_file *file, uint32_t node);

/* How far from `reader` the file may be: the tighter of the file's limit and the reader's, and
 * HOPS_WORLD if neither has one. */
enum topology_hops round_file_max_hops(const struct round_file *file,
                                       const struct topology_node *reader);

/* The nearest live holder, or NULL. */
const struct topology_node *round_nearest_holder(const struct round *round,
                                                 const struct round_file *file,
                                                 const struct topology_node *reader);

/* How far `reader` is from the nearest live or planned copy of input->files[index]. */
enum topology_hops round_hops_to_copy(const struct round *round, uint32_t index,
                                      const struct topology_node *reader);

/* OUTCOME_SERVED if every reader of the file holds it, else `otherwise`. */
enum round_outcome round_outcome_unless_served(const struct round_file *file,
                                               enum round_outcome otherwise);

/* Whether the node lacks the file, and has room for it beside what the plan already sends there. */
bool round_can_copy(const struct round *round, const struct round_file *file,
                    const struct topology_node *node);

/* Plans a copy of input->files[index] and marks the file OUTCOME_COPIED. Returns false, and plans
 * nothing, unless round_can_copy and a holder is up. Finish one file before starting the next. */
bool round_add_copy(struct round *round, uint32_t index, struct round_copy copy);
