/* All that is known of one file's copies, for `why`. */
#pragma once

#include "replicator/demand/minutes.h"
#include "replicator/demand/parts.h"
#include "replicator/policy/explain.h"
#include "replicator/repair/holding.h"

/* What a node says of the file. All zero if it did not answer. */
struct testimony {
    enum copy_cause cause;
    uint32_t requests;
    int64_t idle; /* seconds since the last of them */
    bool evicted; /* by its cache: the copy stays only until its room is needed */
};

/* A directory above the file that has a rule. */
struct ruling {
    unsigned given; /* enum rule_field: those of its fields that are in force */
    char *path;
};

struct dossier {
    struct holding holding;
    char *path;
    struct round_file file; /* with no demand */
    GArray *holders;
    GArray *rulings;                            /* of struct ruling */
    struct testimony testimonies[MEMBER_LIMIT]; /* by the topology's index */
    struct account last;                        /* of the last round in which it was active */
    struct account copying;                     /* of the last that copied it, if that is older */
    const struct policy *policy;
    struct policy_settings *settings;
    struct topology *topology;
    struct floor_rule floor;
    const char *pins[RULE_PIN_LIMIT];
};

/* Answers the other nodes' questions. */
void dossier_register(struct demand *demand);

/* Waits briefly on every node that is up. NULL unless the inode is a regular file. */
struct dossier *dossier_gather(struct demand *demand, uint64_t inode);
void dossier_free(struct dossier *dossier);
