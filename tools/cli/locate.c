/* Which node a command means, and which inode a path. */
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/node/mount_table.h"
#include "common/node/names.h"
#include "tools/cli/command.h"
#include "tools/cli/output.h"

#define SYSTEM_STATE "/var/lib/aspenfs"

static const struct mounted *mount_of_file(const GPtrArray *mounts, const char *path,
                                           uint64_t *inode)
{
    /* A link counts as its target, unless that is missing or outside. */
    int (*const ways[])(const char *, struct stat *) = {stat, lstat};
    for (size_t way = 0; way < G_N_ELEMENTS(ways); way++) {
        struct stat info;
        if (ways[way](path, &info) < 0)
            continue;
        for (unsigned i = 0; i < mounts->len; i++) {
            const struct mounted *mounted = mounts->pdata[i];
            if (mounted->device == info.st_dev) {
                *inode = info.st_ino;
                return mounted;
            }
        }
    }
    return NULL;
}

/* By spelling alone, for a file that is missing or whose mount is dead. */
static const struct mounted *mount_above(const GPtrArray *mounts, const char *absolute)
{
    for (unsigned i = mounts->len; i-- > 0;) {
        const struct mounted *mounted = mounts->pdata[i];
        size_t length = strlen(mounted->point);
        if (strncmp(absolute, mounted->point, length) == 0 && strchr("/", absolute[length]))
            return mounted;
    }
    return NULL;
}

static char *state_of_operands(const struct command *command)
{
    g_autoptr(GPtrArray) mounts = mount_table_list();
    const struct mounted *found = NULL;
    uint64_t inode;
    for (unsigned i = 0; !found && i < command->count; i++)
        found = mount_of_file(mounts, command->operands[i], &inode);
    for (unsigned i = command->count; !found && i-- > 0;) {
        g_autofree char *absolute = g_canonicalize_filename(command->operands[i], NULL);
        found = mount_above(mounts, absolute);
    }
    return found ? g_strdup(found->state) : NULL;
}

int command_check_mount(const struct command *command, struct error *error)
{
    if (command->count == 0)
        return 0;
    g_autofree char *state = state_of_operands(command);
    if (!state)
        return error_set(error, ENOENT,
                         "%s is not in an AspenFS mount; to mean the node in %s, give no path",
                         command->operands[0], command->state->directory);
    if (strcmp(state, command->state->directory) != 0)
        return error_set(error, EXDEV, "%s lies in the mount of another node, that of %s",
                         command->operands[0], state);
    return 0;
}

char *locate_state(const struct command *command)
{
    if (command_has(command, "state"))
        return g_strdup(command_value(command, "state"));
    char *of_mount = command->verb->traits & VERB_PATHS ? state_of_operands(command) : NULL;
    if (of_mount)
        return of_mount;
    const char *chosen = getenv("ASPENFS_STATE"), *base = getenv("XDG_STATE_HOME");
    if (chosen && *chosen)
        return g_strdup(chosen);
    if (geteuid() == 0)
        return g_strdup(SYSTEM_STATE);
    if (base && *base == '/')
        return g_build_filename(base, "aspenfs", NULL);
    return g_build_filename(g_get_home_dir(), ".local", "state", "aspenfs", NULL);
}

void locate_warn(const struct command *command)
{
    g_autofree char *named = command->verb->traits & VERB_PATHS ? state_of_operands(command) : NULL;
    if (command_has(command, "state") || named)
        return;
    g_autoptr(GPtrArray) mounts = mount_table_list();
    g_autofree char *here = g_file_read_link("/proc/self/cwd", NULL);
    const struct mounted *mounted = here ? mount_above(mounts, here) : NULL;
    if (mounted && strcmp(mounted->state, command->state->directory) != 0)
        output_warning("this is about node %s, in %s; for the node of the mount that you are in, "
                       "add --state %s",
                       command->state->name, command->state->directory, mounted->state);
}

void locate_advise(const struct command *command, struct error *error)
{
    if (command_has(command, "state") || getenv("ASPENFS_STATE"))
        return;
    g_autoptr(GPtrArray) mounts = mount_table_list();
    const struct mounted *mounted = mounts->len ? mounts->pdata[0] : NULL;
    if (geteuid() != 0 && access(SYSTEM_STATE, F_OK) == 0)
        error_set(error, ENOENT,
                  "you have no node, and the one in " SYSTEM_STATE " is root's; run this with "
                  "sudo, or make your own with 'aspenfs init'");
    else if (mounted)
        error_set(error, ENOENT, "there is no node in %s; for the one at %s, add --state %s",
                  command->directory, mounted->point, mounted->state);
}

/* The request that makes the replicator find the file. */
static int describe_path(const struct command *command, const char *path, json_t **request,
                         struct error *error)
{
    g_autoptr(GPtrArray) mounts = mount_table_list();
    uint64_t inode;
    const struct mounted *mounted = mount_of_file(mounts, path, &inode);
    if (mounted && strcmp(mounted->state, command->state->directory) == 0) {
        *request = json_pack("{sI}", "inode", (json_int_t)inode);
        return 0;
    }
    g_autofree char *absolute = g_canonicalize_filename(path, NULL);
    if (!mounted)
        mounted = mount_above(mounts, absolute);
    if (mounted && strcmp(mounted->state, command->state->directory) != 0)
        return error_set(error, EXDEV, "it lies in the mount of another node, that of %s",
                         mounted->state);
    if (!*path || (!mounted && *path != '/' && access(path, F_OK) == 0))
        return error_set(error, EXDEV, "it is not in an AspenFS mount");

    g_autofree char *inside =
        mounted ? g_strconcat(mounted->root, "/", absolute + strlen(mounted->point), NULL)
                : g_strdup(path);
    g_autofree char *from_root = g_canonicalize_filename(inside + strspn(inside, "/"), "/");
    *request = json_pack("{so}", "path", name_to_json(from_root));
    return 0;
}

int command_inode(struct command *command, const char *path, uint64_t *inode, struct error *error)
{
    json_t *request = NULL;
    json_auto_t *reply = NULL;
    int status = describe_path(command, path, &request, error);
    if (status == 0)
        status = command_call(command, "resolve", request, &reply, error);
    if (status == -ENOENT || status == -EXDEV)
        return error_wrap(error, status, "%s", path);
    if (status == 0)
        *inode = json_integer_value(json_object_get(reply, "inode"));
    return status;
}

char *command_local_path(const struct command *command, const char *path)
{
    if (!command->mount_point)
        return g_strdup(path);
    return g_strconcat(command->mount_point, strcmp(path, "/") == 0 ? "" : path, NULL);
}
