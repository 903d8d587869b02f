/* The books on versions that a revert gives up: see metadata/tables/abandoned.h. */
#include <string.h>

#include "metadata/apply/internal.h"

static bool is_up(struct view *view, uint32_t node)
{
    struct member member;
    return member_get(view, node, &member) && member.state == MEMBER_UP;
}

static void store(struct apply_context *context, const struct abandoned *abandoned)
{
    abandoned_put(context->view, abandoned);
    context->effects->notes |= 1U << NOTE_ABANDONED;
}

int abandon_later_versions(struct apply_context *context, const struct inode *file,
                           struct copies *copies)
{
    uint64_t to = context->record->revert.to.number;
    struct copy *const end = copies->list + copies->count;
    if (context->cluster.level < LEVEL_HISTORIES || to >= file->version.number)
        return -EINVAL;
    bool awaited = false, remains = false;
    for (const struct copy *copy = copies->list; copy < end; copy++) {
        bool up = is_up(context->view, copy->node);
        if (up && copy->held.number > to)
            return -ESTALE;
        awaited |= !up && copy_is_past(copy, to);
        remains |= up && version_equal(&copy->held, &context->record->revert.to);
    }
    if (!remains)
        return -ESTALE;

    struct abandoned abandoned = {.inode = file->number,
                                  .version = file->version,
                                  .successor = file->version.number + 1,
                                  .parent = file->parent,
                                  .mode = file->mode,
                                  .uid = file->uid,
                                  .gid = file->gid,
                                  .mtime = file->mtime};
    memcpy(abandoned.name, file->name, sizeof abandoned.name);
    /* With no holder to wait for, what the others have fetched may be all that is left. */
    for (const struct copy *copy = copies->list; copy < end; copy++)
        if (awaited ? copy_is_past(copy, to) : is_up(context->view, copy->node))
            abandoned.nodes[abandoned.count++] = copy->node;
    store(context, &abandoned);

    /* The newest version may never turn up, so each one in between is noted too. */
    for (struct copy *copy = copies->list; copy < end; copy++) {
        if (copy->held.number <= to)
            continue;
        abandoned.version = copy->held;
        if (abandoned.version.bytes > 0)
            store(context, &abandoned);
        copy->held = (struct version){0};
    }
    return 0;
}

int abandon_find_original(struct apply_context *context, struct inode *file)
{
    const struct record *record = context->record;
    struct abandoned abandoned;
    if (!abandoned_get(context->view, record->commit.inode, record->commit.version.number,
                       &abandoned) ||
        !version_equal(&abandoned.version, &record->commit.version) ||
        (abandoned.kept_in && !abandoned.changed))
        return -ESTALE;
    int status = inode_use(context, abandoned.inode, file);
    if (status != -ENOENT)
        return status;
    /* The conflict file goes into this directory, on which no other node may have a claim. */
    if (inode_use(context, abandoned.parent, file) == -EAGAIN)
        return -EAGAIN;
    *file = (struct inode){.parent = abandoned.parent,
                           .mode = abandoned.mode,
                           .uid = abandoned.uid,
                           .gid = abandoned.gid};
    memcpy(file->name, abandoned.name, sizeof file->name);
    return 0;
}

void abandon_note_kept(struct apply_context *context, uint64_t conflict_copy)
{
    const struct record *record = context->record;
    bool changed = !record->commit.abandoned;
    const struct version *version = changed ? &record->commit.base : &record->commit.version;
    struct abandoned abandoned;
    if (!abandoned_get(context->view, record->commit.inode, version->number, &abandoned) ||
        !version_equal(&abandoned.version, version))
        return;
    if (changed && (abandoned.kept_in || !record->commit.whole ||
                    !abandoned_names(&abandoned, context->author.id)))
        return;
    abandoned.kept_in = conflict_copy;
    abandoned.changed = changed;
    store(context, &abandoned);
}

void abandon_forget_node(struct apply_context *context, uint32_t node)
{
    g_autoptr(GArray) list = abandoned_list(context->view, 0);
    for (unsigned i = 0; i < list->len; i++) {
        struct abandoned *abandoned = &g_array_index(list, struct abandoned, i);
        unsigned left = 0;
        for (unsigned j = 0; j < abandoned->count; j++)
            if (abandoned->nodes[j] != node)
                abandoned->nodes[left++] = abandoned->nodes[j];
        abandoned->count = left;
        store(context, abandoned);
    }
}
