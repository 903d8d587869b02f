#include "fs/mount.h"

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/node/mount_table.h"
#include "tools/cli/dead_mount.h"
#include "tools/cli/output.h"
#include "tools/cli/process.h"
#include "tools/cli/respawn.h"
#include "tools/cli/verb.h"

/* Resolves all but the last name, which may be a dead mount. */
static char *absolute_point(const char *path)
{
    g_autofree char *absolute = g_canonicalize_filename(path, NULL);
    g_autofree char *whole = realpath(path, NULL);
    if (whole)
        return g_steal_pointer(&whole);
    g_autofree char *parent = g_path_get_dirname(absolute), *name = g_path_get_basename(absolute);
    g_autofree char *real = realpath(parent, NULL);
    return real ? g_build_filename(real, name, NULL) : g_steal_pointer(&absolute);
}

static bool lies_within(const char *path, const char *directory)
{
    size_t length = strlen(directory);
    return strncmp(path, directory, length) == 0 && (length == 1 || strchr("/", path[length]));
}

static int check_point(const struct state *state, const char *point, struct error *error)
{
    if (lies_within(state->directory, point) || lies_within(point, state->directory))
        return error_set(error, EINVAL,
                         "the mount point and the state directory, %s, must not lie in one "
                         "another; mount somewhere else",
                         state->directory);
    g_autoptr(GPtrArray) mounts = mount_table_list();
    for (unsigned i = 0; i < mounts->len; i++) {
        const struct mounted *mounted = mounts->pdata[i];
        if (strcmp(mounted->point, point) == 0)
            return error_set(error, EBUSY,
                             "the node in %s is already mounted at %s; stop it, or mount "
                             "somewhere else",
                             mounted->state, point);
    }
    struct stat info;
    if (stat(point, &info) == 0 && !S_ISDIR(info.st_mode))
        return error_set(error, ENOTDIR, "%s is not a directory; mount on a directory", point);
    return 0;
}

/* A mount that has just been unmounted may still be committing its last changes. */
static int check_not_mounted(const struct state *state, struct error *error)
{
    g_autofree char *point = mount_table_point_of(state->directory);
    for (struct deadline deadline = deadline_in(point ? 0 : 5 * SECOND);;) {
        pid_t pid = state_holder(state, PROCESS_MOUNT);
        if (!pid)
            return 0;
        if (deadline_passed(deadline))
            return error_set(error, EBUSY,
                             "this node is already mounted%s%s (pid %d); use that mount, bind it "
                             "with 'mount --bind', or end it with 'aspenfs stop'",
                             point ? " at " : "", point ? point : "", pid);
        g_usleep(10 * G_TIME_SPAN_MILLISECOND);
    }
}

static void warn_of_hidden_files(const char *point)
{
    g_autoptr(GDir) listing = g_dir_open(point, 0, NULL);
    if (listing && g_dir_read_name(listing))
        output_warning("%s is not empty; what is in it stays there, hidden until 'aspenfs stop'",
                       point);
}

static int prepare_point(const struct state *state, const char *point, bool *made,
                         struct error *error)
{
    int status = check_not_mounted(state, error);
    if (status == 0)
        status = dead_mount_mounts_clear(state, point, error);
    if (status == 0)
        status = check_point(state, point, error);
    if (status < 0)
        return status;
    *made = mkdir(point, 0755) == 0;
    if (!*made && errno != EEXIST)
        return error_set(error, errno,
                         "cannot make the mount point %s (%s); make it, or name another", point,
                         g_strerror(errno));
    status = mount_check(point, error);
    if (status == 0)
        warn_of_hidden_files(point);
    return status;
}

static int await_metadata(struct command *command, struct error *error)
{
    json_auto_t *reply = NULL;
    int status = command_call(command, "ready", NULL, &reply, error);
    if (status == 0 && !json_is_true(json_object_get(reply, "connected")))
        output_warning("the head cannot be reached: until it can, this node only serves what it "
                       "holds; see 'aspenfs status'");
    return status;
}

struct attempt {
    int seal;
    bool was_ready;
};

static void note_ready(void *context)
{
    struct attempt *attempt = context;
    attempt->was_ready = true;
    dead_mount_unseal(&attempt->seal);
    process_report_ready(NULL);
}

static int start_mount(struct command *command, const char *point, struct attempt *attempt,
                       struct error *error)
{
    g_autofree char *options = g_strjoinv(",", (char **)command_values(command, "options"));
    bool respawn = command_has(command, "respawn"), foreground = command_has(command, "foreground");
    if (respawn || !foreground) {
        const char *arguments[] = {"mount", respawn && !foreground ? "-fr" : "-f",
                                   point,   *options ? "-o" : NULL,
                                   options, NULL};
        int status = foreground ? respawn_mount(command->state, arguments, error)
                                : process_launch(command->state, PROCESS_MOUNT, arguments, error);
        attempt->was_ready = status == 0;
        return status;
    }
    struct mount_options setup = {.state = command->state->directory,
                                  .mountpoint = point,
                                  .options = *options ? options : NULL,
                                  .ready = note_ready,
                                  .ready_context = attempt};
    int status = process_settle_in(command->state, error);
    return status < 0 ? status : mount_run(&setup, error);
}

static int run(struct command *command, struct error *error)
{
    if (!*command->operands[0])
        return usage_error(error, "the mount point is empty; give a directory");
    g_autofree char *point = absolute_point(command->operands[0]);
    struct attempt attempt = {.seal = dead_mount_seal(command->state, point)};
    dead_mount_process_finish(command->state);
    bool made = false;
    int started = 0, status = prepare_point(command->state, point, &made, error);
    if (status == 0)
        status = started = process_ensure_replicator(command->state, false, error);
    if (status >= 0 && !process_was_launched())
        status = await_metadata(command, error);
    if (status >= 0)
        status = start_mount(command, point, &attempt, error);
    dead_mount_unseal(&attempt.seal);

    /* A mount that never came to be leaves nothing behind. */
    if (status < 0 && !attempt.was_ready && !state_holder(command->state, PROCESS_MOUNT)) {
        if (started > 0)
            process_end(command->state, PROCESS_REPLICATOR, NULL);
        if (made)
            rmdir(point);
    }
    return status;
}

const struct verb verb_mount = {
    .name = "mount",
    .operands = "DIR",
    .least = 1,
    .most = 1,
    .summary = "mount the cluster's directory on this machine",
    .details = "Starts the replicator if none runs, and returns once DIR can be used. Root's\n"
               "mount is open to all users, under the files' own permissions.",
    .example = "aspenfs mount /mnt/shared",
    .flags =
        (const struct flag[]){
            {"foreground", 'f', NULL, "stay in the foreground, and log to standard error"},
            {"respawn", 'r', NULL, "mount again if the mount's process dies"},
            {"options", 'o', "OPTS", "mount options, such as ro or noexec, between commas"},
            {0},
        },
    .run = run,
};
