/* The AspenFS mounts that this process can see, from the kernel's table. Nothing here touches a
 * mount, so nothing waits on one. */
#pragma once

#include <glib.h>
#include <sys/types.h>

#define MOUNT_TYPE "fuse.aspenfs"

struct mounted {
    char *point;
    char *state; /* the state directory of its node */
    char *root;  /* what of the cluster it shows: "/", but for a bind mount */
    dev_t device;
};

/* An array of struct mounted *, which it owns; the oldest first. */
GPtrArray *mount_table_list(void);

/* The same, from text in the format of /proc/self/mountinfo. */
GPtrArray *mount_table_parse(const char *table);

/* Where the node with that (absolute) state directory is mounted, or NULL. The mount may be stale:
 * state_holder() tells. Free it with g_free(). */
char *mount_table_point_of(const char *state);
