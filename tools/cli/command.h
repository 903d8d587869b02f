/* From a command line to a verb. */
#pragma once

#include <stdio.h>

#include "tools/cli/verb.h"

/* Returns the exit status. */
int command_main(int argc, char **argv);

/* NULL past the last. */
const struct verb *verb_at(size_t index);

/* An array of struct flag: the verb's own, then those that it shares with others. */
GArray *verb_flags(const struct verb *verb);

/* In help.c. */
void help_print_verbs(FILE *out);
void help_print_verb(const struct verb *verb);

/* In locate.c: the state directory that a command means. Free it with g_free(). */
char *locate_state(const struct command *command);

/* There is no node in the default directory: names the one that the user may mean, if any. */
void locate_advise(const struct command *command, struct error *error);

/* Says so if the default node was chosen, from inside the mount of another. */
void locate_warn(const struct command *command);
