/* The verbs of the `aspenfs` command. Each is a file in tools/cli/verbs/ and a line in
 * tools/cli/verbs.def:
 *
 *     static int run(struct command *command, struct error *error)
 *     {
 *         json_auto_t *reply = NULL;
 *         int status = command_call(command, "evict", request, &reply, error);
 *         ...
 *     }
 *
 *     const struct verb verb_evict = {
 *         .name = "evict",
 *         .operands = "PATH...", .least = 1, .most = MANY,
 *         .summary = "drop this node's ordinary copies",
 *         .example = "aspenfs evict /mnt/shared/old",
 *         .flags = (const struct flag[]){{"recursive", 'r', NULL, "whole trees"}, {0}},
 *         .traits = VERB_REPORTS | VERB_PATHS,
 *         .run = run,
 *     }; */
#pragma once

#include "common/control/control.h"
#include "common/node/state.h"

struct flag {
    const char *name;
    char letter;       /* or 0 */
    const char *value; /* what its value is called in the help; NULL if it takes none */
    const char *help;
};

enum verb_trait {
    VERB_REPORTS = 1, /* it takes --json */
    VERB_PATHS = 2,   /* an operand that lies in a mount chooses that mount's node */
    VERB_NO_NODE = 4, /* it runs with no node: command->state is NULL */
};

#define MANY G_MAXUINT

/* Besides these, a verb returns a negative errno: its message is printed, and the exit status is
 * 1. */
enum verb_result {
    VERB_DONE = 0,
    VERB_FAILED = 1, /* or unhealthy; the verb has said why */
    VERB_USAGE = 2,  /* from usage_error() */
};

struct command {
    const struct verb *verb;
    char **operands; /* bytes, as given */
    unsigned count;
    bool json;
    char *directory;     /* the state directory that was chosen */
    struct state *state; /* open */
    char *mount_point;   /* where the node is mounted, or NULL */

    /* Private. */
    GHashTable *values;
    struct control_client *client;
};

struct verb {
    const char *name;
    const char *operands;     /* for the help; NULL if none */
    unsigned least, most;     /* how many */
    const char *summary;      /* one line, in lower case */
    const char *details;      /* optional: a paragraph for --help, in lines of up to 80 columns */
    const char *example;      /* one command a line */
    const struct flag *flags; /* optional; ended by {0} */
    unsigned traits;
    void (*more_help)(void); /* optional: prints what follows the options */
    int (*run)(struct command *command, struct error *error);
};

#define VERB(name) extern const struct verb verb_##name;
#include "tools/cli/verbs.def"
#undef VERB

/* Sets the message. Returns VERB_USAGE. */
int usage_error(struct error *error, const char *format, ...) G_GNUC_PRINTF(2, 3);

/* Flags, by their long names. command_value() is the last value given, or NULL;
 * command_values() has them all, and ends with NULL. */
bool command_has(const struct command *command, const char *flag);
const char *command_value(const struct command *command, const char *flag);
const char *const *command_values(const struct command *command, const char *flag);

/* These leave `*out` alone if the flag was not given. They return 0 or VERB_USAGE. */
int command_duration(const struct command *command, const char *flag, int64_t *out,
                     struct error *error);
int command_number(const struct command *command, const char *flag, uint64_t least, uint64_t most,
                   uint64_t *out, struct error *error);

/* Calls the replicator, as control_client_call() does, and shows its progress on a terminal. It
 * gives up after a minute with no word; command_call_until() at the deadline instead. */
int command_call(struct command *command, const char *name, json_t *request, json_t **reply,
                 struct error *error);
int command_call_until(struct command *command, const char *name, json_t *request, json_t **reply,
                       struct deadline deadline, struct error *error);

/* For a verb whose PATH only chooses the node: fails if one is given that is not in its mount. */
int command_check_mount(const struct command *command, struct error *error);

/* The inode that a PATH names: a path in this node's mount, or else one from the cluster's root.
 * By the time it returns, the mirror knows that inode. */
int command_inode(struct command *command, const char *path, uint64_t *inode, struct error *error);

/* A path from the cluster's root, as this user would type it: under the mount point, if the node is
 * mounted. Free it with g_free(). */
char *command_local_path(const struct command *command, const char *path);
