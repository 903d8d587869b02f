/* Merging a lost history into this one: each RECORD_MERGE brings one name of one inode.
 *
 * A change of the lost history takes effect if this history has not changed the same thing since
 * the fork. If it has, this history's stays, and the other's content is kept as a conflict file.
 * Nothing is deleted here, except a file that the lost history knowingly replaced.
 *
 * Any node that followed the lost history may replay it, at any time, and again after a crash. The
 * table of what has been merged makes once enough. */
#include "metadata/apply/merge.h"

#include "metadata/db/schema.h"
#include "metadata/tables/terms.h"

#define SCHEMA struct merged
static const struct field *const merged_fields =
    FIELDS(FIELD_64(end.term), FIELD_64(end.position), FIELD_64(inode), FIELD_64(theirs.named),
           FIELD_64(theirs.written), FIELD_64(theirs.changed), FIELD_64(ours.named),
           FIELD_64(ours.written), FIELD_64(ours.changed), FIELD_64(number), FIELD_BOOL(whole));
#undef SCHEMA

int apply_lost_history(struct apply_context *context)
{
    const struct record *record = context->record;
    auto_lineage struct lineage lineage = lineage_new();
    if (!lineage_decode(record->lost_history.lineage, &lineage))
        return -EINVAL;
    for (unsigned i = 0; i < lineage.terms->len; i++) {
        const struct term *term = &g_array_index(lineage.terms, struct term, i);
        if (!term_get(context->view, term->id, &(struct term){0}))
            term_put(context->view, term);
    }
    /* Its mount must notice that it is in another history. */
    struct member *author = &context->author;
    author->fences = MAX(author->fences, record->lost_history.fences) + 1;
    author->obstacle = 0;
    void_delegations(context, author->id);
    context->effects->members = true;
    return 0;
}

struct merged merged_get(const struct merging *merging, uint64_t inode)
{
    struct view *view = merging->context->view;
    struct key key = key_of(TABLE_MERGED, inode);
    struct merged row = {0};
    if (!schema_get(view, &key, merged_fields, &row))
        return row;
    enum kinship kinship =
        history_compare(terms_of_view(view), row.end, merging->merge->end).kinship;
    return kinship == KINSHIP_BEHIND || kinship == KINSHIP_AHEAD ? row : (struct merged){0};
}

static void remember(struct merging *merging, uint64_t inode)
{
    struct key key = key_of(TABLE_MERGED, merging->merge->inode);
    merging->row.inode = inode;
    if (merging->row.end.position < merging->merge->end.position)
        merging->row.end = merging->merge->end;
    schema_put(merging->context->view, &key, merged_fields, &merging->row);
}

int merge_await_writers(const struct merging *merging, const struct inode *file)
{
    if (merging->merge->insist || merge_may_write(merging, file))
        return 0;
    token_recall(merging->context->view, file->number);
    return -EAGAIN;
}

bool merge_may_write(const struct merging *merging, const struct inode *file)
{
    struct view *view = merging->context->view;
    struct key locks = key_of(TABLE_LOCKS, file->number);
    return !token_get(view, file->number, &(struct token){0}) && !view_has_prefix(view, &locks);
}

static void put_xattrs(struct view *view, uint64_t inode, struct slice xattrs)
{
    for (struct decoder in = decoder_of(xattrs); in.left > 0;) {
        struct slice name = decode_bytes(&in, NAME_MAX);
        struct slice value = decode_bytes(&in, XATTR_VALUE_LIMIT);
        if (in.failed || name.length == 0)
            return;
        struct key key = xattr_key(inode, name);
        view_put(view, &key, value);
    }
}

static bool has_same_content(const struct inode *file, const struct merge *merge)
{
    return file->version.size == merge->version.size &&
           checksum_equal(file->version.root, merge->version.root);
}

static void take_attributes(struct merging *merging, struct inode *inode)
{
    const struct merge *merge = merging->merge;
    inode->mode = merge->mode;
    inode->uid = merge->uid;
    inode->gid = merge->gid;
    inode->atime = merge->atime;
    if (has_same_content(inode, merge))
        inode->mtime = merge->mtime;
    inode->ctime = merging->context->record->time;
    inode->changed_at = merging->row.ours.changed = position_to_note(merging->context);
    merging->row.theirs.changed = merge->at.changed;
    inode_put(merging->context->view, inode);
    put_xattrs(merging->context->view, inode->number, merge->xattrs);
    remember(merging, inode->number);
}

/* Lists the nodes that had the file as its writers. Each then reports what it really has, and the
 * file is not given up for lost while one of them is away. */
static void expect_holders(struct merging *merging, const struct inode *file)
{
    struct view *view = merging->context->view;
    struct copies copies;
    copies_get(view, file->number, &copies);
    for (struct decoder in = decoder_of(merging->merge->holders); in.left > 0 && !in.failed;) {
        struct member member;
        if (!member_get(view, decode_number(&in, MEMBER_LIMIT), &member) ||
            member.state == MEMBER_REMOVED)
            continue;
        struct copy *copy = catalog_copy_of(&copies, member.id);
        copy->role = MAX(copy->role, ROLE_ORDINARY);
        copy->written = file->version.number;
    }
    copies_put(view, file->number, &copies);
    report_file(merging->context, file);
}

/* The author has blocks of the file's version, under the inode that they had in the lost history.
 */
static void offer_blocks(struct merging *merging, const struct inode *file)
{
    struct apply_context *context = merging->context;
    const struct merge *merge = merging->merge;
    struct conflict_copy copy = {file->number, merge->inode, context->author.id, file->version};
    catalog_note_writer(context, file, merge->extent == EXTENT_WHOLE);
    if (file->number != merge->inode)
        g_array_append_val(context->effects->conflict_copies, copy);
}

static void take_content(struct merging *merging, struct inode *file)
{
    const struct merge *merge = merging->merge;
    version_install(merging->context, file, &merge->version);
    file->mtime = merge->mtime;
    file->ctime = merging->context->record->time;
    inode_put(merging->context->view, file);
    if (file->number == merge->inode)
        expect_holders(merging, file);
    if (merge->extent != EXTENT_NONE)
        offer_blocks(merging, file);

    merging->row.theirs.written = merge->at.written;
    merging->row.ours.written = file->written_at;
    merging->row.number = merge->version.number;
    merging->row.whole = merge->extent == EXTENT_WHOLE;
    remember(merging, file->number);
}

static void note_name(struct merging *merging, uint64_t inode)
{
    merging->row.theirs.named = merging->merge->at.named;
    merging->row.ours.named = position_to_note(merging->context);
    remember(merging, inode);
}

/* A node that joined only the lost history cannot be waited for, so its file would be reverted. */
static bool has_unknown_holder(const struct merging *merging)
{
    for (struct decoder in = decoder_of(merging->merge->holders); in.left > 0 && !in.failed;)
        if (!member_get(merging->context->view, decode_number(&in, MEMBER_LIMIT),
                        &(struct member){0}))
            return true;
    return false;
}

/* Makes the inode anew: under its own number if that is free, since the stores have it so. */
static int create(struct merging *merging)
{
    struct apply_context *context = merging->context;
    const struct merge *merge = merging->merge;
    struct inode inode;
    bool taken = inode_get(context->view, merge->inode, &inode) || merging->row.inode;
    bool hearsay = S_ISREG(merge->mode) && merge->extent == EXTENT_NONE;
    if (hearsay &&
        (taken || merge->replaces || MIN(merge->at.named, merge->at.written) <= merging->fork ||
         has_unknown_holder(merging)))
        return 0;
    struct spot spot;
    int status = spot_find(merging, NULL, &spot);
    if (status < 0 || (hearsay && spot.kind != SPOT_FREE))
        return status;
    if (spot.kind == SPOT_DIRECTORY) {
        remember(merging, spot.occupant.number);
        return 0;
    }

    inode = (struct inode){
        .number = taken ? inode_allocate(context, 1) : merge->inode,
        .mode = merge->mode,
        .device = merge->device,
        .mtime = merge->mtime,
        .version = {.number = VERSION_AT_BIRTH, .size = merge->target.length},
    };
    spot_take(merging, &spot, inode.number);
    inode_introduce(context, &inode, &spot.path.directory, slice_of_string(spot.path.name));
    note_name(merging, inode.number);
    struct key target = key_of(TABLE_TARGETS, inode.number),
               rule = note_key(NOTE_RULE, inode.number, (struct slice){0});
    if (S_ISLNK(inode.mode))
        view_put(context->view, &target, merge->target);
    if (S_ISDIR(inode.mode) && merge->rule.length > 0) {
        view_put(context->view, &rule, merge->rule);
        context->effects->notes |= 1U << NOTE_RULE;
    }
    if (S_ISREG(inode.mode) && (taken || merge->original))
        conflict_note(context, CONFLICT_CONTENT, inode.number, merge->original ?: merge->inode,
                      merge->name);
    if (S_ISREG(inode.mode))
        take_content(merging, &inode);
    take_attributes(merging, &inode);
    return 0;
}

enum content_step {
    CONTENT_KEEP,       /* the record brings nothing new */
    CONTENT_SAME,       /* the file has it, and the author is one more holder */
    CONTENT_SUPERSEDED, /* a later version of the same lost history has been merged */
    CONTENT_TAKE,       /* unless somebody is at work on the file */
    CONTENT_CONFLICT,
};

/* `file` is NULL if it is gone. */
static enum content_step choose_content_step(const struct merging *merging,
                                             const struct inode *file)
{
    const struct merge *merge = merging->merge;
    const struct merged *row = &merging->row;
    if (!S_ISREG(merge->mode) || merge->at.written <= merging->fork || merge->extent == EXTENT_NONE)
        return CONTENT_KEEP;
    if (file && has_same_content(file, merge))
        return CONTENT_SAME;
    bool untouched = file && is_untouched(merging, file->written_at, row->ours.written);
    bool in_place = file && file->number == merge->inode;
    /* A version that may never become whole supersedes another only where the catalog can still go
     * back to that. */
    if (merge->version.number <= row->number &&
        (row->whole || merge->extent != EXTENT_WHOLE || (in_place && untouched)))
        return in_place && untouched ? CONTENT_SUPERSEDED : CONTENT_KEEP;
    if (untouched && merge->version.number > file->version.number &&
        (in_place || merge->extent == EXTENT_WHOLE))
        return CONTENT_TAKE;
    return CONTENT_CONFLICT;
}

static void add_holder(struct merging *merging, const struct inode *file)
{
    if (!merging->row.inode || merging->row.ours.written != file->written_at ||
        merging->merge->extent != EXTENT_WHOLE)
        return;
    offer_blocks(merging, file);
    merging->row.whole = true;
    remember(merging, file->number);
}

static void note_older_copy(struct merging *merging, const struct inode *file)
{
    const struct merge *merge = merging->merge;
    struct copies copies;
    copies_get(merging->context->view, file->number, &copies);
    struct copy *copy = catalog_copy_of(&copies, merging->context->author.id);
    if (merge->extent != EXTENT_WHOLE || merge->version.number >= file->version.number ||
        merge->version.number <= copy->held.number)
        return;
    copy->role = MAX(copy->role, ROLE_ORDINARY);
    copy->held = merge->version;
    copies_put(merging->context->view, file->number, &copies);
    report_file(merging->context, file);
}

/* Whether the inode's one name here may give way to the lost history's. */
static bool may_move(const struct merging *merging, const struct inode *inode)
{
    struct entry entry;
    entry_get(merging->context->view, inode->parent, slice_of_string(inode->name), &entry);
    if (entry.named_at && entry.named_at == merging->row.ours.named)
        return merging->merge->at.named > merging->row.theirs.named;
    /* A restore keeps the old names. But a backup may have caught a file that was about to be
     * renamed over another, whose content is gone since. */
    bool keeps_old_name = merging->restored && !merging->merge->replaces;
    return is_nameless(inode) || (entry.named_at <= merging->fork && !keeps_old_name);
}

static int merge_name(struct merging *merging, struct inode *inode)
{
    struct apply_context *context = merging->context;
    const struct merge *merge = merging->merge;
    bool link =
        !S_ISDIR(inode->mode) && (merge->links > 1 || inode->links > 1) && !is_nameless(inode);
    if (merge->at.named <= merging->fork || inode->number == ROOT_INODE ||
        (!link && !may_move(merging, inode)))
        return 0;
    struct spot spot;
    struct inode from;
    int status = inode_use(context, inode->parent, &from) ?: spot_find(merging, inode, &spot);
    if (status < 0 || spot.kind == SPOT_SAME || (link && spot.kind == SPOT_CONFLICT) ||
        inode_lies_within(context->view, &spot.path.directory, inode->number))
        return status;

    spot_take(merging, &spot, inode->number);
    if (!link) {
        /* Both directories are read again, as they may be one. */
        g_autofree char *name = g_strdup(inode->name);
        inode_get(context->view, from.number, &from);
        name_detach(context, inode, &from, slice_of_string(name));
        inode_get(context->view, spot.path.directory.number, &spot.path.directory);
    }
    name_attach(context, inode, &spot.path.directory, slice_of_string(spot.path.name));
    report_file(context, inode);
    if (S_ISDIR(inode->mode))
        g_array_append_val(context->effects->moved, inode->number);
    note_name(merging, inode->number);
    return 0;
}

static bool has_new_attributes(const struct merging *merging, const struct inode *inode)
{
    const struct merged *row = &merging->row;
    uint64_t at = merging->merge->at.changed;
    /* Equal for the further records of an inode whose extended attributes fill several. */
    if (row->ours.changed)
        return inode->changed_at == row->ours.changed && at >= row->theirs.changed;
    return at > merging->fork && inode->changed_at <= merging->fork && !merging->restored;
}

static int update(struct merging *merging, struct inode *inode)
{
    enum content_step step = choose_content_step(merging, inode);
    if (step == CONTENT_CONFLICT)
        return create(merging);
    if (step == CONTENT_TAKE && !merge_may_write(merging, inode))
        return merge_await_writers(merging, inode) ?: create(merging);
    int status = merge_name(merging, inode);
    if (status < 0)
        return status;
    if (step == CONTENT_TAKE)
        take_content(merging, inode);
    else if (step == CONTENT_SAME)
        add_holder(merging, inode);
    else if (step == CONTENT_SUPERSEDED)
        note_older_copy(merging, inode);
    if (has_new_attributes(merging, inode))
        take_attributes(merging, inode);
    return 0;
}

/* The inode is not here: it is new, or this history has deleted it, before a merge or after. */
static bool is_worth_creating(const struct merging *merging)
{
    const struct merge *merge = merging->merge;
    if (merging->row.inode)
        return choose_content_step(merging, NULL) == CONTENT_CONFLICT;
    return MAX(merge->at.named, merge->at.written) > merging->fork;
}

int apply_merge(struct apply_context *context)
{
    const struct merge *merge = &context->record->merge;
    if (!inode_type_is_valid(merge->mode) || merge->inode == 0 ||
        (S_ISREG(merge->mode) && merge->version.number == 0) ||
        (merge->inode == ROOT_INODE ? !S_ISDIR(merge->mode) : !entry_name_is_valid(merge->name)))
        return -EINVAL;
    if (!term_get(context->view, merge->end.term, &(struct term){0}))
        return -ESTALE;
    struct stamp here = {context->cluster.term_id, context->cluster.position};
    struct fork fork = history_compare(terms_of_view(context->view), merge->end, here);
    if (fork.kinship == KINSHIP_BEHIND)
        return 0;

    struct merging merging = {.context = context,
                              .merge = merge,
                              .fork = fork.position,
                              .restored = fork_is_restore(&fork)};
    merging.row = merged_get(&merging, merge->inode);
    struct inode inode;
    int status = inode_use(context, merging.row.inode ?: merge->inode, &inode);
    if (status == 0 && inode.links > 0 && (inode.mode & S_IFMT) == (merge->mode & S_IFMT))
        return update(&merging, &inode);
    if (status == -EAGAIN)
        return status;
    return is_worth_creating(&merging) && merge->inode != ROOT_INODE ? create(&merging) : 0;
}
