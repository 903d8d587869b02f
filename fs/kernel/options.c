#include "fs/kernel/options.h"

#include <fcntl.h>
#include <sys/mount.h>
#include <unistd.h>

#define NO_SYMLINKS "nosymfollow"

/* No read changes a time here, and every change of one is journaled at once. */
static const char *const idle_options[] = {
    "atime",       "noatime",       "diratime",  "nodiratime", "relatime", "norelatime",
    "strictatime", "nostrictatime", "lazytime",  "nolazytime", "iversion", "noiversion",
    "silent",      "loud",          "symfollow", NO_SYMLINKS,  NULL};

char *options_for_libfuse(const char *options)
{
    g_auto(GStrv) given = g_strsplit(options ?: "", ",", -1);
    GString *kept = g_string_new(NULL);
    for (char **option = given; *option; option++)
        if (!g_strv_contains(idle_options, *option))
            g_string_append_printf(kept, "%s%s", kept->len ? "," : "", *option);
    return g_string_free(kept, false);
}

static bool forbids_symlinks(const char *options)
{
    g_auto(GStrv) given = g_strsplit(options ?: "", ",", -1);
    return g_strv_contains((const char *const *)given, NO_SYMLINKS);
}

int options_check(const char *options, struct error *error)
{
    return forbids_symlinks(options) && geteuid() != 0
               ? error_set(error, EPERM, "only root may mount with " NO_SYMLINKS)
               : 0;
}

int options_apply(const char *options, const char *mountpoint, struct error *error)
{
    struct mount_attr change = {.attr_set = MOUNT_ATTR_NOSYMFOLLOW};
    if (forbids_symlinks(options) &&
        mount_setattr(AT_FDCWD, mountpoint, 0, &change, sizeof change) < 0)
        return error_from_errno(error, "cannot mount with " NO_SYMLINKS);
    return 0;
}
