/* Records about copies: who holds what, who must, and when a file is freed. */
#include "metadata/apply/internal.h"

struct copy *catalog_copy_of(struct copies *copies, uint32_t node)
{
    struct copy *copy = copies_find(copies, node);
    if (!copy) {
        g_assert(copies->count < MEMBER_LIMIT);
        copy = &copies->list[copies->count++];
        *copy = (struct copy){.node = node};
    }
    return copy;
}

static void store(struct apply_context *context, const struct inode *file,
                  const struct copies *copies)
{
    copies_put(context->view, file->number, copies);
    report_file(context, file);
}

static bool file_get(struct view *view, uint64_t number, struct inode *file, struct copies *copies)
{
    if (!inode_get(view, number, file) || !S_ISREG(file->mode))
        return false;
    copies_get(view, number, copies);
    return true;
}

void version_install(struct apply_context *context, struct inode *file,
                     const struct version *version)
{
    context->cluster.bytes += version->bytes - file->version.bytes;
    file->version = *version;
    file->writer = context->author.id;
    file->written_at = position_to_note(context);
}

void catalog_note_writer(struct apply_context *context, const struct inode *file, bool whole)
{
    if (context->effects)
        g_array_append_val(context->effects->written, file->number);
    if (context->dry_run)
        return;
    struct copies copies;
    copies_get(context->view, file->number, &copies);
    struct copy *copy = catalog_copy_of(&copies, context->author.id);
    copy->written = file->version.number;
    copy->role = MAX(copy->role, whole ? ROLE_PRIMARY : ROLE_ORDINARY);
    store(context, file, &copies);
}

void catalog_forget_node(struct apply_context *context, uint32_t node)
{
    abandon_forget_node(context, node);
    struct key prefix = key_of_table(TABLE_COPIES), key = {0};
    while (view_next(context->view, &prefix, &key, NULL)) {
        uint64_t number = key_number(key_slice(&key), 0);
        struct copies copies;
        copies_get(context->view, number, &copies);
        struct copy *copy = copies_find(&copies, node);
        if (copy) {
            copies.peak.removed |= copy->held.number == copies.peak.number;
            copy->role = ROLE_NONE;
            copies_put(context->view, number, &copies);
            g_array_append_val(context->effects->files, number);
        }
    }
}

int apply_held(struct apply_context *context)
{
    const struct record *record = context->record;
    const struct version *version = &record->held.version;
    struct inode file;
    struct copies copies;
    /* A report may cross the record that frees its file, or come from before a rewind. */
    if (!file_get(context->view, record->held.inode, &file, &copies))
        return 0;
    if (version->number >= file.version.number && !version_equal(version, &file.version))
        return 0;
    if (version->number < file.version.number &&
        abandoned_get(context->view, file.number, version->number, &(struct abandoned){0}))
        return 0;

    struct copy *copy = catalog_copy_of(&copies, context->author.id);
    copy->held = record->held.gone ? (struct version){0} : *version;
    /* A report that the replica is gone may be older than the node's last commit. */
    bool needed = copy->written > 0 && copies_holding(&copies, copy->written) == 0;
    if (record->held.gone && copy->role != ROLE_PRIMARY && !needed)
        copy->role = ROLE_NONE;
    else
        copy->role = MAX(copy->role, ROLE_ORDINARY);
    store(context, &file, &copies);
    return 0;
}

static unsigned other_current_primaries(const struct copies *copies, uint32_t node, uint64_t number)
{
    unsigned count = 0;
    for (const struct copy *copy = copies->list; copy < copies->list + copies->count; copy++)
        count += copy->node != node && copy->role == ROLE_PRIMARY && copy->held.number == number;
    return count;
}

int apply_place(struct apply_context *context)
{
    const struct record *record = context->record;
    enum role role = record->place.role;
    struct inode file;
    struct copies copies;
    struct member member;
    if (!file_get(context->view, record->place.inode, &file, &copies) ||
        !member_get(context->view, record->place.node, &member) || member.state == MEMBER_REMOVED)
        return -ENOENT;

    struct copy *copy = catalog_copy_of(&copies, member.id);
    if (copy->role == ROLE_PRIMARY && role == ROLE_PLANNED)
        return 0;
    if (copy->role == ROLE_PRIMARY && role != ROLE_PRIMARY &&
        other_current_primaries(&copies, member.id, file.version.number) < record->place.others)
        return -EBUSY;
    copy->role = role;
    store(context, &file, &copies);
    return 0;
}

int apply_revert(struct apply_context *context)
{
    const struct record *record = context->record;
    struct inode file;
    struct copies copies;
    if (!file_get(context->view, record->revert.inode, &file, &copies))
        return -ENOENT;
    if (file.version.number != record->revert.lost ||
        (!record->revert.keep && copies_holding(&copies, record->revert.lost)))
        return -ESTALE;
    if (record->revert.to.number == record->revert.lost &&
        context->cluster.level >= LEVEL_HISTORIES) {
        copies.peak.number = record->revert.lost;
        store(context, &file, &copies);
        return 0;
    }
    if (record->revert.keep) {
        int status = inode_use(context, file.number, &file)
                         ?: abandon_later_versions(context, &file, &copies);
        if (status < 0)
            return status;
    }

    struct version version = record->revert.to;
    version.number = file.version.number + 1;
    copies.peak = (struct peak){0};
    for (struct copy *copy = copies.list; copy < copies.list + copies.count; copy++) {
        if (copy->held.number && version_equal(&copy->held, &record->revert.to))
            copy->held = version;
        copy->written = 0;
    }
    version_install(context, &file, &version);
    file.mtime = file.ctime = record->time;
    inode_put(context->view, &file);
    store(context, &file, &copies);
    conflict_note(context, CONFLICT_REVERTED, file.number, 0, slice_of_string(file.name));
    return 0;
}

int apply_free(struct apply_context *context)
{
    static const enum table tables[] = {TABLE_TOKENS,  TABLE_LOCKS,  TABLE_ORPHANS, TABLE_INODES,
                                        TABLE_TARGETS, TABLE_XATTRS, TABLE_COPIES};
    static const enum note_space spaces[] = {NOTE_RULE, NOTE_PLAN};
    struct inode inode;
    if (!inode_get(context->view, context->record->free.inode, &inode))
        return 0;
    if (!orphan_is_closed(context->view, inode.number))
        return -EBUSY;

    for (size_t i = 0; i < G_N_ELEMENTS(tables); i++) {
        struct key prefix = key_of(tables[i], inode.number);
        view_delete_prefix(context->view, &prefix);
    }
    for (size_t i = 0; i < G_N_ELEMENTS(spaces); i++) {
        struct key prefix = note_key(spaces[i], inode.number, (struct slice){0});
        if (view_has_prefix(context->view, &prefix))
            context->effects->notes |= 1U << spaces[i];
        view_delete_prefix(context->view, &prefix);
    }
    context->cluster.inodes--;
    context->cluster.bytes -= inode.version.bytes;
    if (S_ISREG(inode.mode))
        g_array_append_val(context->effects->freed, inode.number);
    return 0;
}
