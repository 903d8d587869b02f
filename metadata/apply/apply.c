/* Runs one record: skips a repeat, finds its function, and keeps the books around it. */
#include "metadata/apply/internal.h"

static int apply_barrier(struct apply_context *context G_GNUC_UNUSED)
{
    return 0;
}

static const struct {
    apply_function *apply;
    bool may_be_tried; /* it needs nothing that a dry run leaves out */
    uint64_t level;    /* the format level that brought it, if that is above 1 */
} types[RECORD_TYPE_COUNT] = {
    [RECORD_BARRIER] = {.apply = apply_barrier, .may_be_tried = true},

    [RECORD_GENESIS] = {.apply = apply_genesis},
    [RECORD_TERM] = {.apply = apply_term},
    [RECORD_ADMIT] = {.apply = apply_admit},
    [RECORD_PROFILE] = {.apply = apply_profile},
    [RECORD_STATE] = {.apply = apply_state},
    [RECORD_FLAGS] = {.apply = apply_flags},
    [RECORD_SETTING] = {.apply = apply_setting},
    [RECORD_NOTE] = {.apply = apply_note},
    [RECORD_LEVEL] = {.apply = apply_level},
    [RECORD_READMIT] = {.apply = apply_readmit, .level = LEVEL_HISTORIES},

    [RECORD_MOUNT] = {.apply = apply_mount},
    [RECORD_UNMOUNT] = {.apply = apply_unmount},
    [RECORD_RANGE] = {.apply = apply_range},
    [RECORD_CLAIM] = {.apply = apply_claim},
    [RECORD_RECALL] = {.apply = apply_recall},
    [RECORD_RELEASE] = {.apply = apply_release, .may_be_tried = true},
    [RECORD_TOKEN] = {.apply = apply_token, .may_be_tried = true},
    [RECORD_LOCK] = {.apply = apply_lock, .may_be_tried = true},
    [RECORD_CLOSED] = {.apply = apply_closed},

    [RECORD_CREATE] = {.apply = apply_create, .may_be_tried = true},
    [RECORD_LINK] = {.apply = apply_link, .may_be_tried = true},
    [RECORD_REMOVE] = {.apply = apply_remove, .may_be_tried = true},
    [RECORD_RENAME] = {.apply = apply_rename, .may_be_tried = true},
    [RECORD_ATTRIBUTES] = {.apply = apply_attributes, .may_be_tried = true},
    [RECORD_XATTR] = {.apply = apply_xattr, .may_be_tried = true},
    [RECORD_COMMIT] = {.apply = apply_commit, .may_be_tried = true},

    [RECORD_HELD] = {.apply = apply_held},
    [RECORD_PLACE] = {.apply = apply_place},
    [RECORD_REVERT] = {.apply = apply_revert},
    [RECORD_FREE] = {.apply = apply_free},
    [RECORD_RESCUE] = {.apply = apply_rescue},
    [RECORD_DISMISS] = {.apply = apply_dismiss},
    [RECORD_LOST_HISTORY] = {.apply = apply_lost_history, .level = LEVEL_HISTORIES},
    [RECORD_MERGE] = {.apply = apply_merge, .level = LEVEL_HISTORIES},
};

void effects_init(struct effects *effects)
{
    *effects = (struct effects){
        .files = g_array_new(false, false, sizeof(uint64_t)),
        .written = g_array_new(false, false, sizeof(uint64_t)),
        .freed = g_array_new(false, false, sizeof(uint64_t)),
        .moved = g_array_new(false, false, sizeof(uint64_t)),
        .conflict_copies = g_array_new(false, false, sizeof(struct conflict_copy)),
        .counted = g_array_new(false, false, sizeof(struct counted_record)),
    };
}

void effects_clear(struct effects *effects)
{
    g_clear_pointer(&effects->files, g_array_unref);
    g_clear_pointer(&effects->written, g_array_unref);
    g_clear_pointer(&effects->freed, g_array_unref);
    g_clear_pointer(&effects->moved, g_array_unref);
    g_clear_pointer(&effects->conflict_copies, g_array_unref);
    g_clear_pointer(&effects->counted, g_array_unref);
}

uint64_t inode_allocate(struct apply_context *context, uint64_t count)
{
    uint64_t first = context->cluster.next_inode;
    context->cluster.next_inode += count;
    return first;
}

uint64_t position_to_note(const struct apply_context *context)
{
    return context->cluster.level >= LEVEL_HISTORIES ? context->cluster.position : 0;
}

void report_file(struct apply_context *context, const struct inode *inode)
{
    if (context->effects && S_ISREG(inode->mode))
        g_array_append_val(context->effects->files, inode->number);
}

static bool is_held_back(const struct apply_context *context)
{
    return context->author.obstacle && context->record->stream == STREAM_MOUNT &&
           context->record->sequence;
}

static int skip_repeat(struct apply_context *context)
{
    if (is_held_back(context)) {
        context->author.obstacle = 0;
        member_put(context->view, &context->author);
    }
    return -EALREADY;
}

static void report_counted(struct apply_context *context)
{
    const struct record *record = context->record;
    struct counted_record counted = {record->node, record->type, record->sequence, record->time};
    if (context->effects && record->stream == STREAM_MOUNT)
        g_array_append_val(context->effects->counted, counted);
}

static int run(struct apply_context *context)
{
    const struct record *record = context->record;
    if (record->type == RECORD_GENESIS)
        return apply_genesis(context);
    if (!member_get(context->view, record->node, &context->author) ||
        context->author.state == MEMBER_REMOVED)
        return -EPERM;
    if (record->sequence != 0 && record->sequence <= context->author.sequence[record->stream])
        return skip_repeat(context);
    if (is_held_back(context))
        return -EAGAIN;

    int status = types[record->type].level > context->cluster.level
                     ? -EOPNOTSUPP
                     : types[record->type].apply(context);
    if (record->sequence != 0 && !is_held_back(context)) {
        context->author.sequence[record->stream] = record->sequence;
        report_counted(context);
        if (status < 0 && !record->deferred)
            member_record_failure(context->view, record->node, record->stream, record->sequence,
                                  status);
    }
    member_put(context->view, &context->author);
    return status;
}

int record_apply(struct view *view, const struct record *record, struct effects *effects)
{
    g_assert(record->type < RECORD_TYPE_COUNT && types[record->type].apply);
    struct apply_context context = {.view = view, .record = record, .effects = effects};
    cluster_get(view, &context.cluster);
    context.cluster.position++;
    int status = run(&context);
    cluster_put(view, &context.cluster);
    return status;
}

int record_try(struct view *view, const struct record *record, struct dry_run *dry_run)
{
    g_assert(view->scratch && record->type < RECORD_TYPE_COUNT);
    *dry_run = (struct dry_run){.covered = true};
    struct apply_context context = {.view = view,
                                    .record = record,
                                    .dry_run = dry_run,
                                    .author = {.id = record->node, .state = MEMBER_UP}};
    int status = types[record->type].may_be_tried ? types[record->type].apply(&context) : -EINVAL;
    dry_run->covered &= !dry_run->uncoverable;
    return view->status ? view->status : status;
}
