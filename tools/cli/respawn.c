#include "tools/cli/respawn.h"

#include "common/log.h"
#include "common/node/mount_table.h"
#include "tools/cli/process.h"

#define POLL_MICROSECONDS (500 * G_TIME_SPAN_MILLISECOND)

/* A mount that ends in good order takes its mount point away first. */
static bool is_mounted(const struct state *state)
{
    g_autofree char *point = mount_table_point_of(state->directory);
    return point;
}

int respawn_mount(const struct state *state, const char *const *arguments, struct error *error)
{
    int status = process_launch(state, PROCESS_MOUNT, arguments, error);
    if (status == 0)
        process_report_ready(NULL);
    while (status == 0) {
        pid_t own = state_holder(state, PROCESS_MOUNT);
        while (own && state_holder(state, PROCESS_MOUNT) == own)
            g_usleep(POLL_MICROSECONDS);
        if (!is_mounted(state) || state_holder(state, PROCESS_MOUNT))
            return 0;
        log_warning("the mount has died, and is started again");
        status = process_launch(state, PROCESS_MOUNT, arguments, error);
    }
    return status;
}
