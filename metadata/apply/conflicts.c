/* Where a late change goes when its own place is taken or gone. */
#include <stdio.h>
#include <string.h>

#include "metadata/apply/application.h"

#define LOST_AND_FOUND "lost+found"

/* Names it NAME.conflict-NODE-N, cutting NAME short if it must. */
static void choose_name(struct application *app, struct slice name, struct refuge *refuge)
{
    struct entry entry;
    unsigned attempt = 0;
    do {
        char suffix[sizeof app->author.name + 32];
        size_t length =
            snprintf(suffix, sizeof suffix, ".conflict-%s-%u", app->author.name, ++attempt);
        g_strdelimit(suffix, "/", '_');
        size_t kept = MIN(name.length, NAME_MAX - length);
        memcpy(refuge->name, name.data, kept);
        memcpy(refuge->name + kept, suffix, length + 1);
    } while (entry_get(app->view, refuge->directory.number, slice_of_string(refuge->name), &entry));
}

/* Finds lost+found, or makes it. It takes in everybody's files, so whatever a user has put under
 * that name is passed over, for lost+found-2 and so on. */
static bool lost_and_found(struct application *app, struct inode *directory)
{
    struct inode root;
    if (!inode_get(app->view, ROOT_INODE, &root))
        return false;
    char name[sizeof LOST_AND_FOUND + 16] = LOST_AND_FOUND;
    struct entry entry;
    for (unsigned next = 2; entry_get(app->view, ROOT_INODE, slice_of_string(name), &entry);
         next++) {
        if (S_ISDIR(entry.type) && inode_get(app->view, entry.inode, directory) &&
            (directory->uid == root.uid || directory->uid == 0))
            return true;
        snprintf(name, sizeof name, LOST_AND_FOUND "-%u", next);
    }
    *directory = (struct inode){
        .number = inode_allocate(app, 1),
        .mode = S_IFDIR | 0700,
        .uid = root.uid,
        .gid = root.gid,
        .mtime = app->record->time,
        .version.number = VERSION_AT_BIRTH,
    };
    inode_introduce(app, directory, &root, slice_of_string(name));
    return true;
}

bool refuge_find(struct application *app, uint64_t directory, struct slice name,
                 struct refuge *refuge)
{
    if (app->trial)
        return false;
    struct inode *home = &refuge->directory;
    bool exists = inode_get(app->view, directory, home) && S_ISDIR(home->mode) && home->links > 0;
    if (!exists && !lost_and_found(app, home))
        return false;
    choose_name(app, name, refuge);
    return true;
}

void conflict_note(struct application *app, enum conflict_kind kind, uint64_t inode,
                   uint64_t original, struct slice name)
{
    if (app->trial)
        return;
    struct conflict conflict = {
        .position = app->cluster.position,
        .kind = kind,
        .node = app->author.id,
        .time = app->record->time.tv_sec,
        .inode = inode,
        .original = original,
    };
    memcpy(conflict.name, name.data, MIN(name.length, NAME_MAX));
    conflict_put(app->view, &conflict);
}

int apply_dismiss(struct application *app)
{
    struct key key = key_of(TABLE_CONFLICTS, app->record->dismiss.position);
    struct slice value;
    if (!view_get(app->view, &key, &value))
        return -ENOENT;
    view_delete(app->view, &key);
    return 0;
}

int apply_rescue(struct application *app)
{
    const struct record *record = app->record;
    struct inode file;
    struct refuge refuge;
    bool known = inode_get(app->view, record->rescue.inode, &file);
    if (known ? file.links > 0 || !S_ISREG(file.mode)
              : record->rescue.inode == 0 || record->rescue.version.number == 0)
        return -EINVAL;
    g_autofree char *name =
        known ? g_strdup(file.name) : g_strdup_printf("inode-%" G_GUINT64_FORMAT, file.number);
    if (!refuge_find(app, 0, slice_of_string(name), &refuge))
        return -EIO;

    if (known) {
        struct key orphan = key_of(TABLE_ORPHANS, file.number);
        view_delete(app->view, &orphan);
        name_attach(app, &file, &refuge.directory, slice_of_string(refuge.name));
        report_file(app, &file);
    } else {
        file.mode = S_IFREG | 0600;
        file.uid = refuge.directory.uid;
        file.gid = refuge.directory.gid;
        file.mtime = record->time;
        version_install(app, &file, &record->rescue.version);
        inode_introduce(app, &file, &refuge.directory, slice_of_string(refuge.name));
        catalog_note_writer(app, &file, true);
    }
    conflict_note(app, CONFLICT_RESCUED, file.number, 0, slice_of_string(name));
    return 0;
}
