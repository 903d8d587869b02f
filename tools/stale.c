#include "tools/stale.h"

#include <string.h>
#include <sys/mount.h>
#include <sys/statfs.h>

#include "common/node/mounts.h"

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

int stale_mounts_clear(const struct state *state, const char *point, struct error *error)
{
    g_autoptr(GPtrArray) mounts = mounts_list();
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
