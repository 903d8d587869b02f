/* What a dangerous verb says and asks before it acts. All of it is for a person: it goes to
 * standard error, and only if that and standard input are terminals. */
#pragma once

#include "metadata/replication/probe.h"
#include "tools/cli/verb.h"

/* For the verb's table of flags. */
#define FLAG_YES                                                                                   \
    {                                                                                              \
        "yes", 'y', NULL, "on a terminal, go on without asking"                                    \
    }

/* Call the others only if this is true. */
bool confirm_has_terminal(void);

/* A line of the account. Its text goes through name_printable(). */
void confirm_say(const char *format, ...) G_GNUC_PRINTF(1, 2);

/* A line for each struct probe: whether it answers, and how far its journal is. */
void confirm_say_probes(const GArray *probes, uint32_t head);

/* Returns 0 with --yes, or if the answer is "y" or "yes". Else -ECANCELED. */
int confirm_ask(const struct command *command, const char *question, struct error *error);
