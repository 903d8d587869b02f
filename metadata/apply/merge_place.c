/* Where a name of a lost history goes: to its own path if this history has not touched that, and
 * else beside it as a conflict. If its directory is gone, and after a restore, it goes below
 * lost+found under its old path. */
#include <string.h>

#include "metadata/apply/merge.h"

/* Steps from `directory` into `name`, which it makes if it must. It stays put if a file is there.
 */
static int descend(struct apply_context *context, struct inode *directory, struct slice name)
{
    struct entry entry;
    if (!entry_name_is_valid(name))
        return 0;
    if (entry_get(context->view, directory->number, name, &entry))
        return S_ISDIR(entry.type) ? inode_use(context, entry.inode, directory) : 0;
    struct inode made = {
        .number = inode_allocate(context, 1),
        .mode = S_IFDIR | 0755,
        .uid = directory->uid,
        .gid = directory->gid,
        .mtime = context->record->time,
        .version.number = VERSION_AT_BIRTH,
    };
    inode_introduce(context, &made, directory, name);
    *directory = made;
    return 0;
}

static int go_astray(const struct merging *merging, struct spot *spot)
{
    struct apply_context *context = merging->context;
    struct inode *directory = &spot->path.directory;
    if (!lost_and_found(context, directory))
        return -EIO;
    spot->astray = true;
    int status = inode_use(context, directory->number, directory);
    struct slice path = merging->merge->path;
    g_autofree char *text = g_strndup(path.length ? path.data : "", path.length);
    g_auto(GStrv) names = g_strsplit(text, "/", -1);
    for (char **name = names; *name && status == 0; name++)
        status = descend(context, directory, slice_of_string(*name));
    return status;
}

/* Whether the lost history deleted what has the name, knowing all that it holds. */
static bool may_replace(const struct merging *merging, const struct entry *entry,
                        const struct inode *occupant)
{
    const struct merge *merge = merging->merge;
    struct merged row = merged_get(merging, occupant->number);
    bool brings_content = merge->extent != EXTENT_NONE || merge->at.written <= merging->fork;
    return merge->replaces == occupant->number &&
           merge->at.named > MAX(merging->fork, row.theirs.named) && brings_content &&
           !S_ISDIR(merge->mode) && !S_ISDIR(occupant->mode) &&
           is_untouched(merging, entry->named_at, row.ours.named) &&
           is_untouched(merging, occupant->written_at, row.ours.written);
}

/* Sets the spot's kind by what is in its directory. */
static int examine(const struct merging *merging, const struct inode *existing, struct spot *spot)
{
    const struct merge *merge = merging->merge;
    bool new_name = merge->at.named > merging->fork;
    struct entry entry;
    if (!entry_get(merging->context->view, spot->path.directory.number, merge->name, &entry)) {
        /* A name that both had, and that is free now, was removed here. */
        spot->kind = new_name || spot->astray ? SPOT_FREE : SPOT_CONFLICT;
        return 0;
    }
    int status = inode_use(merging->context, entry.inode, &spot->occupant);
    if (status < 0)
        return status;

    bool replaces = may_replace(merging, &entry, &spot->occupant);
    if (replaces && (status = merge_await_writers(merging, &spot->occupant)) < 0)
        return status;

    if (existing && entry.inode == existing->number)
        spot->kind = SPOT_SAME;
    else if (replaces && merge_may_write(merging, &spot->occupant))
        spot->kind = SPOT_REPLACES;
    else if (!existing && S_ISDIR(merge->mode) && S_ISDIR(entry.type))
        spot->kind = SPOT_DIRECTORY;
    else
        spot->kind = SPOT_CONFLICT;
    /* The lost history moved the occupant away, and that record may be yet to come. */
    bool may_leave = new_name && entry.named_at <= merging->fork &&
                     merge->replaces != entry.inode && !merging->restored;
    return may_leave && spot->kind != SPOT_SAME && !merge->insist ? -EBUSY : 0;
}

static int find_directory(const struct merging *merging, struct inode *directory)
{
    uint64_t theirs = merging->merge->directory;
    int status =
        inode_use(merging->context, merged_get(merging, theirs).inode ?: theirs, directory);
    return status == 0 && (!S_ISDIR(directory->mode) || directory->links == 0) ? -ENOENT : status;
}

int spot_find(const struct merging *merging, const struct inode *existing, struct spot *spot)
{
    const struct merge *merge = merging->merge;
    *spot = (struct spot){0};
    memcpy(spot->path.name, merge->name.data, merge->name.length);

    int status = find_directory(merging, &spot->path.directory) ?: examine(merging, existing, spot);
    if (status == -ENOENT && !merge->insist && !merging->restored)
        return -EBUSY; /* the directory's own record may be waiting */
    /* A restore was asked to bring the old names back. Only content may take its place there. */
    bool unwanted = status == 0 && merging->restored && merge->at.named > merging->fork &&
                    spot->kind != SPOT_REPLACES && spot->kind != SPOT_SAME;
    if (status == -ENOENT || unwanted)
        status = go_astray(merging, spot) ?: examine(merging, existing, spot);
    if (status == 0 && spot->kind == SPOT_CONFLICT &&
        !conflict_path_find(merging->context, spot->path.directory.number, merge->name,
                            &spot->path))
        return -EIO;
    return status;
}

void spot_take(const struct merging *merging, struct spot *spot, uint64_t successor)
{
    struct apply_context *context = merging->context;
    const struct merge *merge = merging->merge;
    if (spot->kind == SPOT_REPLACES)
        name_remove(context, &spot->occupant, &spot->path.directory, merge->name,
                    S_ISREG(merge->mode) ? successor : 0);
    else if (spot->kind == SPOT_CONFLICT)
        conflict_note(context, CONFLICT_NAME, successor, spot->occupant.number, merge->name);
    /* A tree is listed once, by its top. */
    else if (spot->astray && !merged_get(merging, merge->directory).inode)
        conflict_note(context, CONFLICT_RESCUED, successor, 0, merge->name);
}
