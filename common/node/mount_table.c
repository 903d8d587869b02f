#include "common/node/mount_table.h"

#include <stdio.h>
#include <string.h>
#include <sys/sysmacros.h>

static void mounted_free(void *pointer)
{
    struct mounted *mounted = pointer;
    g_free(mounted->point);
    g_free(mounted->state);
    g_free(mounted->root);
    g_free(mounted);
}

/* ID PARENT MAJOR:MINOR ROOT POINT OPTIONS [TAG...] - TYPE SOURCE OPTIONS, with octal escapes. */
static struct mounted *parse_line(const char *line)
{
    if (!strstr(line, " - " MOUNT_TYPE " "))
        return NULL;
    g_auto(GStrv) fields = g_strsplit(line, " ", -1);
    unsigned count = g_strv_length(fields), major, minor;
    if (count < 10 || sscanf(fields[2], "%u:%u", &major, &minor) != 2)
        return NULL;
    struct mounted *mounted = g_new(struct mounted, 1);
    *mounted = (struct mounted){
        .point = g_strcompress(fields[4]),
        .state = g_strcompress(fields[count - 2]),
        .root = g_strcompress(fields[3]),
        .device = makedev(major, minor),
    };
    return mounted;
}

GPtrArray *mount_table_parse(const char *table)
{
    GPtrArray *mounts = g_ptr_array_new_with_free_func(mounted_free);
    g_auto(GStrv) lines = g_strsplit(table, "\n", -1);
    for (char **line = lines; *line; line++) {
        struct mounted *mounted = parse_line(*line);
        if (mounted)
            g_ptr_array_add(mounts, mounted);
    }
    return mounts;
}

GPtrArray *mount_table_list(void)
{
    g_autofree char *table = NULL;
    return mount_table_parse(g_file_get_contents("/proc/self/mountinfo", &table, NULL, NULL) ? table
                                                                                             : "");
}

char *mount_table_point_of(const char *state)
{
    g_autoptr(GPtrArray) mounts = mount_table_list();
    for (unsigned i = 0; i < mounts->len; i++) {
        const struct mounted *mounted = mounts->pdata[i];
        if (strcmp(mounted->state, state) == 0 && strcmp(mounted->root, "/") == 0)
            return g_strdup(mounted->point);
    }
    return NULL;
}
