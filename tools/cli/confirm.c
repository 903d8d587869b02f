#include "tools/cli/confirm.h"

#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "common/node/names.h"

bool confirm_has_terminal(void)
{
    return isatty(STDIN_FILENO) && isatty(STDERR_FILENO);
}

void confirm_say(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    g_autofree char *raw = g_strdup_vprintf(format, arguments);
    va_end(arguments);
    g_autofree char *printable = name_printable(raw);
    fprintf(stderr, "%s\n", printable);
}

void confirm_say_probes(const GArray *probes, uint32_t head)
{
    for (unsigned i = 0; i < probes->len; i++) {
        const struct probe *probe = &g_array_index(probes, struct probe, i);
        const struct log_end *end = &probe->hello.log_end;
        const char *name = probe->member.name,
                   *role = probe->member.id == head ? ", the head," : "";
        if (probe->reach == REACH_SILENT)
            confirm_say("  %s%s does not answer.", name, role);
        else if (probe->reach == REACH_STOPPED)
            confirm_say("  %s%s is not running: its machine refuses the connection.", name, role);
        else if (end->tip.position == 0)
            confirm_say("  %s%s answers, but has no metadata.", name, role);
        else
            confirm_say("  %s%s answers: its journal is at position %" PRIu64 ", term %" PRIu64 ".",
                        name, role, end->tip.position, end->term);
    }
}

int confirm_ask(const struct command *command, const char *question, struct error *error)
{
    if (command_has(command, "yes"))
        return 0;
    fprintf(stderr, "%s [y/N] ", question);
    g_autofree char *line = NULL;
    const char *answer = "";
    if (getline(&line, &(size_t){0}, stdin) > 0)
        answer = g_strstrip(line);
    else
        fputc('\n', stderr);
    if (g_ascii_strcasecmp(answer, "y") == 0 || g_ascii_strcasecmp(answer, "yes") == 0)
        return 0;
    return error_set(error, ECANCELED, "not confirmed, so nothing was changed");
}
