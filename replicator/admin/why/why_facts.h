/* All that is known of one file's copies, for `why`. */
#pragma once

#include "replicator/demand/internal.h"
#include "replicator/demand/round/summary.h"
#include "replicator/policy/core/explain.h"
#include "replicator/repair/decide/file_state.h"

/* What a node says of the file. All zero if it did not answer. */
struct node_answer {
    enum copy_cause cause;
    uint32_t requests;
    int64_t idle; /* seconds since the last of them */
    bool evicted; /* by its cache: the copy stays only until its room is needed */
};

/* A directory above the file that has a rule. */
struct rule_source {
    unsigned given; /* enum rule_field: those of its fields that are in force */
    char *path;
};

struct why_facts {
    struct file_state state;
    char *path;
    char *shortfall;        /* why it is below its floor, or NULL */
    struct round_file file; /* with no demand */
    GArray *holders;
    GArray *rule_sources;                     /* of struct rule_source */
    struct node_answer answers[MEMBER_LIMIT]; /* by the topology's index */
    struct file_summary last;                 /* of the last round in which it was active */
    struct file_summary copying;              /* of the last that copied it, if that is older */
    const struct policy *policy;
    struct policy_settings *settings;
    struct topology *topology;
    struct floor_rule floor;
    const char *pins[RULE_PIN_LIMIT];
};

/* Answers the other nodes' questions. */
void why_facts_register(struct demand *demand);

/* Waits briefly on every node that is up. NULL unless the inode is a regular file. */
struct why_facts *why_facts_gather(struct demand *demand, uint64_t inode);
void why_facts_free(struct why_facts *facts);
