/* Per-directory rules. A rule is the note (NOTE_RULE, directory), so it follows its directory
 * through a rename and is deleted with it. Each field is inherited by itself: a file obeys the
 * nearest directory above it that gives that field, else the cluster's setting. */
#pragma once

#include "metadata/record.h"
#include "metadata/tables/namespace.h"

#define RULE_PIN_LIMIT 8
#define RULE_PIN_SIZE 128
#define RULE_POLICY_SIZE 32

/* Stored: never renumber. */
enum rule_field {
    RULE_COPIES = 1,
    RULE_AVAILABILITY = 2,
    RULE_PINS = 4,
    RULE_MAX_HOPS = 8,
    RULE_POLICY = 16,
    RULE_EVERY_FIELD = 31,
};

struct rule {
    unsigned given;      /* enum rule_field bits; the other fields are zero */
    unsigned copies;     /* 1 to FLOOR_MAX */
    double availability; /* from 0, for no target, to below 1 */
    unsigned pin_count;  /* given and 0: the pins of the directories above do not apply */
    char pins[RULE_PIN_LIMIT][RULE_PIN_SIZE]; /* "region", "region/site" or a node's name */
    unsigned max_hops;                        /* 0 to HOPS_WORLD */
    char policy[RULE_POLICY_SIZE];
};

/* A rule that gives nothing encodes as no bytes, and such a note deletes the stored one. */
void rule_encode(GByteArray *out, const struct rule *rule);

/* False, with `rule` zeroed, unless the bytes are one rule with every field in range. */
bool rule_decode(struct slice bytes, struct rule *rule);

/* The record that makes `rule` the directory's own. It points into `buffer`. */
struct record rule_record(uint64_t directory, const struct rule *rule, GByteArray *buffer);

/* The directory's own rule. False, with `rule` zeroed, if it has none. */
bool rule_get(struct view *view, uint64_t directory, struct rule *rule);

/* The directories that have a rule of their own, as uint64_t. */
GArray *rule_list(struct view *view);

/* Brings `known`, which starts as rule_memory_new() gives it, up to date. Returns the directories,
 * as uint64_t, whose rule has come, changed or gone since the last call. */
GArray *rule_list_changed(struct view *view, GHashTable *known);
GHashTable *rule_memory_new(void);

/* Fills the fields that `rule` does not give from `outer`. */
void rule_inherit(struct rule *rule, const struct rule *outer);

/* What the directories above the inode, and the inode itself, give. A file with several names
 * obeys the one in inode.parent. One lookup if the cluster has no rule, else two for each level. */
void rule_in_force(struct view *view, const struct inode *inode, struct rule *rule);
