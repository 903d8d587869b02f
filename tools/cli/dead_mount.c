#include "tools/cli/dead_mount.h"

#include <fcntl.h>
#include <linux/fs.h>
#include <signal.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <sys/statfs.h>
#include <sys/sysmacros.h>

#include "common/deadline.h"
#include "common/io.h"
#include "common/node/mount_table.h"

static int detach(const char *point, struct error *error)
{
    if (umount2(point, MNT_DETACH | UMOUNT_NOFOLLOW) == 0)
        return 0;
    const char *argv[] = {"fusermount3", "-u", "-z", "--", point, NULL};
    int outcome;
    if (!g_spawn_sync(NULL, (char **)argv, NULL, G_SPAWN_SEARCH_PATH, NULL, NULL, NULL, NULL,
                      &outcome, NULL) ||
        outcome != 0)
        return error_set(error, EBUSY, "cannot clear the dead mount at %s; run 'umount -l %s'",
                         point, point);
    return 0;
}

/* The kernel never answers statfs() from a cache. */
static bool is_dead(const char *point)
{
    struct statfs space;
    return statfs(point, &space) < 0 && (errno == ENOTCONN || errno == ECONNABORTED);
}

static bool is_dying(pid_t pid)
{
    g_autofree char *path = g_strdup_printf("/proc/%d/status", pid), *status = NULL;
    if (!g_file_get_contents(path, &status, NULL, NULL))
        return false;
    const char *pending = strstr(status, "\nShdPnd:");
    return strstr(status, "\nState:\tZ") ||
           (pending && strtoull(pending + strlen("\nShdPnd:"), NULL, 16) & 1 << (SIGKILL - 1));
}

/* Fails every request. Root does it the first way, and the mount's owner the second. */
static void abort_connection(const struct mounted *mounted)
{
    if (umount2(mounted->point, MNT_FORCE | MNT_DETACH | UMOUNT_NOFOLLOW) == 0)
        return;
    g_autofree char *path =
        g_strdup_printf("/sys/fs/fuse/connections/%u/abort", minor(mounted->device));
    auto_close int fd = open(path, O_WRONLY | O_CLOEXEC);
    if (fd >= 0)
        io_write_all(fd, "1", 1);
}

/* A copy of the parent's mount has none of the mounts on top. */
static int open_below(const char *point)
{
    g_autofree char *parent = g_path_get_dirname(point), *name = g_path_get_basename(point);
    auto_close int copy = open_tree(AT_FDCWD, parent, OPEN_TREE_CLONE | OPEN_TREE_CLOEXEC);
    return copy < 0 ? -1 : openat(copy, name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
}

/* False if that fails, or changes nothing. */
static bool set_immutable(int fd, bool wanted)
{
    int flags;
    return ioctl(fd, FS_IOC_GETFLAGS, &flags) == 0 && (bool)(flags & FS_IMMUTABLE_FL) != wanted &&
           ioctl(fd, FS_IOC_SETFLAGS, &(int){flags ^ FS_IMMUTABLE_FL}) == 0;
}

int dead_mount_seal(const struct state *state, const char *point)
{
    g_autofree char *mounted = mount_table_point_of(state->directory);
    pid_t pid = state_holder(state, PROCESS_MOUNT);
    int seal = g_strcmp0(mounted, point) == 0 && (!pid || is_dying(pid)) ? open_below(point) : -1;
    if (seal >= 0 && !set_immutable(seal, true))
        io_close(&seal);
    return seal;
}

void dead_mount_unseal(int *seal)
{
    if (*seal >= 0)
        set_immutable(*seal, false);
    io_close(seal);
}

void dead_mount_process_finish(const struct state *state)
{
    pid_t pid = state_holder(state, PROCESS_MOUNT);
    if (!pid || !is_dying(pid))
        return;
    g_autoptr(GPtrArray) mounts = mount_table_list();
    for (unsigned i = mounts->len; i-- > 0;) {
        const struct mounted *mounted = mounts->pdata[i];
        if (strcmp(mounted->state, state->directory) == 0)
            abort_connection(mounted);
    }
    for (struct deadline deadline = deadline_in(5 * SECOND);
         state_holder(state, PROCESS_MOUNT) == pid && !deadline_passed(deadline);)
        g_usleep(G_TIME_SPAN_MILLISECOND);
}

int dead_mount_mounts_clear(const struct state *state, const char *point, struct error *error)
{
    g_autoptr(GPtrArray) mounts = mount_table_list();
    int status = 0;
    for (unsigned i = mounts->len; status == 0 && i-- > 0;) {
        const struct mounted *mounted = mounts->pdata[i];
        bool concerned =
            strcmp(mounted->state, state->directory) == 0 || g_strcmp0(mounted->point, point) == 0;
        if (concerned && is_dead(mounted->point))
            status = detach(mounted->point, error);
    }
    return status;
}
