#include <inttypes.h>
#include <stdio.h>

#include "common/io.h"
#include "metadata/replication/backup.h"
#include "tools/cli/output.h"
#include "tools/cli/process.h"
#include "tools/cli/verb.h"

static int restore(const struct state *state, const char *path, struct cluster *restored,
                   bool *kept, struct error *error)
{
    auto_close int replicator = state_lock(state, PROCESS_REPLICATOR, error);
    if (replicator < 0)
        return replicator;
    auto_close int mount = state_lock(state, PROCESS_MOUNT, error);
    return mount < 0 ? mount : backup_restore(state, path, restored, kept, error);
}

static int run(struct command *command, struct error *error)
{
    const struct state *state = command->state;
    struct cluster restored = {0};
    bool kept = false;
    int status = process_settle_in(state, error)
                     ?: restore(state, command->operands[0], &restored, &kept, error);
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
               "since the backup turn up in lost+found; those deleted since have no content.",
    .example = "aspenfs stop\naspenfs restore /var/backups/aspenfs.meta",
    .traits = VERB_REPORTS,
    .run = run,
};
