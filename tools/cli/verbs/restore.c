#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>

#include "common/io.h"
#include "common/node/units.h"
#include "metadata/replication/backup.h"
#include "tools/cli/confirm.h"
#include "tools/cli/output.h"
#include "tools/cli/process.h"
#include "tools/cli/verb.h"

/* A backup does not record when it was made, so its file's time stands in. */
static void describe_backup(const char *path, const struct restore_plan *plan)
{
    struct stat file = {0};
    stat(path, &file);
    int64_t seconds = CLAMP(clock_wall() / SECOND - file.st_mtime, 1, INT32_MAX);
    confirm_say("The backup is at position %" PRIu64 ", term %" PRIu64
                "; its file was written %s ago.",
                plan->backup.position, plan->backup.term, duration_format(seconds * SECOND).text);
    if (!plan->present) {
        confirm_say("This node has no readable mirror.");
        return;
    }
    uint64_t position = plan->present->position;
    confirm_say("This node has a good mirror, at position %" PRIu64 ", term %" PRIu64 ": %" PRIu64
                " records past the backup.",
                position, plan->present->term, position - MIN(position, plan->backup.position));
}

/* The node with the longest good mirror, or NULL. */
static const char *find_best_mirror(const struct state *state, const struct restore_plan *plan,
                                    const GArray *probes)
{
    const char *name = plan->present ? state->name : NULL;
    struct log_end best = {0};
    if (plan->present)
        best =
            (struct log_end){.term = plan->present->term, .tip.position = plan->present->position};
    for (unsigned i = 0; i < probes->len; i++) {
        const struct probe *probe = &g_array_index(probes, struct probe, i);
        if (log_end_is_ahead(&probe->hello.log_end, &best)) {
            best = probe->hello.log_end;
            name = probe->member.name;
        }
    }
    return name;
}

static bool all_answered(const GArray *probes)
{
    for (unsigned i = 0; i < probes->len; i++)
        if (g_array_index(probes, struct probe, i).reach != REACH_ANSWERED)
            return false;
    return true;
}

static int approve(const struct restore_plan *plan, void *context, struct error *error)
{
    const struct command *command = context;
    g_autoptr(GArray) probes = g_array_new(false, false, sizeof(struct probe));
    describe_backup(command->operands[0], plan);
    int status = probe_members(command->state, plan->members, probes, error);
    if (status < 0)
        return status;
    confirm_say_probes(probes, probe_head(probes, (struct known_head){0}));
    confirm_say("Every node goes back to the backup. Files made since then go to lost+found,");
    confirm_say("under their old paths. Files changed since then keep their newest content.");

    const char *best = find_best_mirror(command->state, plan, probes);
    if (best)
        confirm_say("A good mirror is left: 'aspenfs promote' on %s would set nothing aside.",
                    best);
    else if (!all_answered(probes))
        confirm_say("A node that is out of reach may have a good mirror, and could be promoted.");
    else
        return 0;
    return confirm_ask(command, "Restore the backup?", error);
}

static int restore(struct command *command, struct cluster *restored, bool *kept,
                   struct error *error)
{
    const struct state *state = command->state;
    const struct restore_check check = {approve, command};
    auto_close int replicator = state_lock(state, PROCESS_REPLICATOR, error);
    if (replicator < 0)
        return replicator;
    auto_close int mount = state_lock(state, PROCESS_MOUNT, error);
    if (mount < 0)
        return mount;
    return backup_restore(state, command->operands[0], confirm_has_terminal() ? &check : NULL,
                          restored, kept, error);
}

static int run(struct command *command, struct error *error)
{
    const struct state *state = command->state;
    struct cluster restored = {0};
    bool kept = false;
    int status = process_settle_in(state, error) ?: restore(command, &restored, &kept, error);
    if (status < 0)
        return error_wrap(error, status, "cannot restore %s", command->operands[0]);

    if (command->json) {
        json_auto_t *report = json_pack("{sIsI}", "inodes", (json_int_t)restored.inodes, "position",
                                        (json_int_t)restored.position);
        output_json(report);
        return VERB_DONE;
    }
    printf("Restored the metadata of %" PRIu64 " files and directories; %s is the head.\n",
           restored.inodes - 1, state->name);
    if (kept)
        printf("What it replaced is in %s/" BACKUP_REPLACED ".\n", state->journal);
    puts("Next: aspenfs mount DIR, and then aspenfs fsck");
    return VERB_DONE;
}

const struct verb verb_restore = {
    .name = "restore",
    .operands = "FILE",
    .least = 1,
    .most = 1,
    .summary = "take the cluster's metadata back to a backup",
    .details = "Stop this node first. It becomes the head, and every other node goes back with\n"
               "it, so prefer 'aspenfs promote' while any node has a good mirror. Files made\n"
               "since the backup turn up in lost+found; those deleted since have no content.\n"
               "On a terminal it says what it finds, and asks if a good mirror may be left.",
    .example = "aspenfs stop\naspenfs restore /var/backups/aspenfs.meta",
    .flags = (const struct flag[]){FLAG_YES, {0}},
    .traits = VERB_REPORTS,
    .run = run,
};
