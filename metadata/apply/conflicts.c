/* Where a late change goes when its own place is taken or gone. */
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "metadata/apply/internal.h"

#define LOST_AND_FOUND "lost+found"

/* Names it NAME.conflict-NODE-N, cutting NAME short if it must. */
static void choose_name(struct apply_context *context, struct slice name,
                        struct conflict_path *path)
{
    struct entry entry;
    unsigned attempt = 0;
    do {
        char suffix[sizeof context->author.name + 32];
        size_t length =
            snprintf(suffix, sizeof suffix, ".conflict-%s-%u", context->author.name, ++attempt);
        g_strdelimit(suffix, "/", '_');
        size_t kept = MIN(name.length, NAME_MAX - length);
        memcpy(path->name, name.data, kept);
        memcpy(path->name + kept, suffix, length + 1);
    } while (entry_get(context->view, path->directory.number, slice_of_string(path->name), &entry));
}

/* It takes in everybody's files, so whatever a user has put under that name is passed over, for
 * lost+found-2 and so on. */
bool lost_and_found(struct apply_context *context, struct inode *directory)
{
    struct inode root;
    if (!inode_get(context->view, ROOT_INODE, &root))
        return false;
    char name[sizeof LOST_AND_FOUND + 16] = LOST_AND_FOUND;
    struct entry entry;
    for (unsigned next = 2; entry_get(context->view, ROOT_INODE, slice_of_string(name), &entry);
         next++) {
        if (S_ISDIR(entry.type) && inode_get(context->view, entry.inode, directory) &&
            (directory->uid == root.uid || directory->uid == 0))
            return true;
        snprintf(name, sizeof name, LOST_AND_FOUND "-%u", next);
    }
    *directory = (struct inode){
        .number = inode_allocate(context, 1),
        .mode = S_IFDIR | 0700,
        .uid = root.uid,
        .gid = root.gid,
        .mtime = context->record->time,
        .version.number = VERSION_AT_BIRTH,
    };
    inode_introduce(context, directory, &root, slice_of_string(name));
    return true;
}

bool conflict_path_find(struct apply_context *context, uint64_t directory, struct slice name,
                        struct conflict_path *path)
{
    if (context->dry_run)
        return false;
    struct inode *home = &path->directory;
    bool exists =
        inode_get(context->view, directory, home) && S_ISDIR(home->mode) && home->links > 0;
    if (!exists && !lost_and_found(context, home))
        return false;
    choose_name(context, name, path);
    return true;
}

void conflict_note(struct apply_context *context, enum conflict_kind kind, uint64_t inode,
                   uint64_t original, struct slice name)
{
    if (context->dry_run)
        return;
    struct conflict conflict = {
        .position = context->cluster.position,
        .kind = kind,
        .node = context->author.id,
        .time = context->record->time.tv_sec,
        .inode = inode,
        .original = original,
        .abandoned = context->record->type == RECORD_COMMIT && context->record->commit.abandoned,
    };
    memcpy(conflict.name, name.data, MIN(name.length, NAME_MAX));
    conflict_put(context->view, &conflict);
}

int apply_dismiss(struct apply_context *context)
{
    struct key key = key_of(TABLE_CONFLICTS, context->record->dismiss.position);
    struct slice value;
    if (!view_get(context->view, &key, &value))
        return -ENOENT;
    view_delete(context->view, &key);
    return 0;
}

bool is_nameless(const struct inode *file)
{
    g_autofree char *prefix = g_strdup_printf("inode-%" PRIu64 ".conflict-", file->number);
    return g_str_has_prefix(file->name, prefix);
}

int apply_rescue(struct apply_context *context)
{
    const struct record *record = context->record;
    struct inode file;
    struct conflict_path path;
    bool known = inode_get(context->view, record->rescue.inode, &file);
    if (known ? file.links > 0 || !S_ISREG(file.mode)
              : record->rescue.inode == 0 || record->rescue.version.number == 0)
        return -EINVAL;
    g_autofree char *name =
        known ? g_strdup(file.name) : g_strdup_printf("inode-%" PRIu64, file.number);
    if (!conflict_path_find(context, 0, slice_of_string(name), &path))
        return -EIO;

    if (known) {
        struct key orphan = key_of(TABLE_ORPHANS, file.number);
        view_delete(context->view, &orphan);
        name_attach(context, &file, &path.directory, slice_of_string(path.name));
        report_file(context, &file);
    } else {
        file.mode = S_IFREG | 0600;
        file.uid = path.directory.uid;
        file.gid = path.directory.gid;
        file.mtime = record->time;
        version_install(context, &file, &record->rescue.version);
        inode_introduce(context, &file, &path.directory, slice_of_string(path.name));
        catalog_note_writer(context, &file, true);
    }
    conflict_note(context, CONFLICT_RESCUED, file.number, 0, slice_of_string(name));
    return 0;
}
