#include "tools/cli/export.h"

#include <inttypes.h>
#include <stdio.h>

#include "common/node/names.h"
#include "common/node/units.h"
#include "tools/cli/output.h"
#include "tools/cli/verb.h"

struct tally {
    uint64_t files[EXPORT_OUTCOMES], bytes;
    json_t *older, *damaged;
};

static void observe(const char *path, enum export_outcome outcome, uint64_t size, void *context)
{
    struct tally *tally = context;
    tally->files[outcome]++;
    if (outcome == EXPORT_WHOLE || outcome == EXPORT_OLDER)
        tally->bytes += size;
    if (outcome == EXPORT_OLDER || outcome == EXPORT_DAMAGED) {
        bool older = outcome == EXPORT_OLDER;
        json_array_append_new(older ? tally->older : tally->damaged, name_to_json(path));
        output_progress_end();
        output_warning("%s: %s", path,
                       older ? "this node has only an earlier version, which was exported"
                             : "damaged; what is left of it has the suffix .damaged");
    }
    char text[64];
    g_snprintf(text, sizeof text, "exported %s", size_format(tally->bytes).text);
    output_progress(text, 0, 0);
}

static int run(struct command *command, struct error *error)
{
    json_auto_t *older = json_array(), *damaged = json_array();
    struct tally tally = {.older = older, .damaged = damaged};
    g_autoptr(GString) losses = g_string_new(NULL);
    int status = export_node(command->state, command->operands[0], observe, &tally, losses, error);
    output_progress_end();
    if (status < 0)
        return status;

    uint64_t files = tally.files[EXPORT_WHOLE] + tally.files[EXPORT_OLDER];
    uint64_t elsewhere = tally.files[EXPORT_ELSEWHERE];
    json_auto_t *answer =
        json_pack("{sIsIsIsOsO}", "files", (json_int_t)files, "bytes", (json_int_t)tally.bytes,
                  "elsewhere", (json_int_t)elsewhere, "older", older, "damaged", damaged);
    if (command->json)
        output_json(answer);
    else
        printf("Exported %" PRIu64 " %s, %s.\n", files, files == 1 ? "file" : "files",
               size_format(tally.bytes).text);
    if (elsewhere)
        output_warning("left out %" PRIu64 " that only other nodes hold; export those nodes too",
                       elsewhere);
    g_auto(GStrv) lines = g_strsplit(losses->str, "\n", 0);
    for (unsigned i = 0; lines[i] && *lines[i]; i++)
        output_warning("a change is left out: %s", lines[i]);
    return tally.files[EXPORT_DAMAGED] || losses->len ? VERB_FAILED : VERB_DONE;
}

const struct verb verb_export = {
    .name = "export",
    .operands = "DIR",
    .least = 1,
    .most = 1,
    .summary = "copy a stopped node's files out, by name",
    .details = "Needs no other node. Writes the directory tree and every file that this node\n"
               "holds into DIR, which must be empty or missing, and checks each block.\n"
               "Changes that the node had not yet sent are included.",
    .example = "aspenfs export /srv/rescue --state /var/lib/aspenfs",
    .traits = VERB_REPORTS,
    .run = run,
};
