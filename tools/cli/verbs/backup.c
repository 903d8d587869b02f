#include <inttypes.h>
#include <stdio.h>

#include "common/node/names.h"
#include "metadata/replication/backup.h"
#include "tools/cli/output.h"
#include "tools/cli/verb.h"

static int run(struct command *command, struct error *error)
{
    const char *path = command->operands[0];
    if (state_holder(command->state, PROCESS_REPLICATOR) &&
        command_call(command, "flush", NULL, NULL, error) < 0)
        output_warning("%s, so the backup may lack the latest changes", error->message);
    struct cluster saved;
    int status = backup_save(command->state, path, &saved, error);
    if (status < 0)
        return status;

    json_auto_t *report =
        json_pack("{sosIsI}", "path", name_to_json(path), "inodes", (json_int_t)saved.inodes,
                  "position", (json_int_t)saved.position);
    g_autofree char *printable = name_printable(path);
    if (command->json)
        output_json(report);
    else
        printf("Saved the metadata of %" PRIu64 " files and directories in %s.\n", saved.inodes - 1,
               printable);
    return VERB_DONE;
}

const struct verb verb_backup = {
    .name = "backup",
    .operands = "FILE",
    .least = 1,
    .most = 1,
    .summary = "save the cluster's metadata in a file",
    .details = "It holds names, attributes, settings and the catalog as of one moment, but no\n"
               "file's content. Any node will do, running or stopped.",
    .example = "aspenfs backup /var/backups/aspenfs.meta",
    .traits = VERB_REPORTS,
    .run = run,
};
