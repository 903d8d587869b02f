/* Runs one record: skips a repeat, finds its function, and keeps the books around it. */
#include "metadata/apply/application.h"

static int apply_barrier(struct application *app)
{
    (void)app;
    return 0;
}

static const struct {
    apply_function *apply;
    bool may_be_tried; /* it needs nothing that a trial leaves out */
} types[RECORD_TYPE_COUNT] = {
    [RECORD_BARRIER] = {apply_barrier, true},

    [RECORD_GENESIS] = {apply_genesis, false},
    [RECORD_TERM] = {apply_term, false},
    [RECORD_ADMIT] = {apply_admit, false},
    [RECORD_PROFILE] = {apply_profile, false},
    [RECORD_STATE] = {apply_state, false},
    [RECORD_FLAGS] = {apply_flags, false},
    [RECORD_SETTING] = {apply_setting, false},
    [RECORD_NOTE] = {apply_note, false},

    [RECORD_MOUNT] = {apply_mount, false},
    [RECORD_UNMOUNT] = {apply_unmount, false},
    [RECORD_RANGE] = {apply_range, false},
    [RECORD_CLAIM] = {apply_claim, false},
    [RECORD_RECALL] = {apply_recall, false},
    [RECORD_RELEASE] = {apply_release, true},
    [RECORD_TOKEN] = {apply_token, true},
    [RECORD_LOCK] = {apply_lock, true},
    [RECORD_CLOSED] = {apply_closed, false},

    [RECORD_CREATE] = {apply_create, true},
    [RECORD_LINK] = {apply_link, true},
    [RECORD_REMOVE] = {apply_remove, true},
    [RECORD_RENAME] = {apply_rename, true},
    [RECORD_ATTRIBUTES] = {apply_attributes, true},
    [RECORD_XATTR] = {apply_xattr, true},
    [RECORD_COMMIT] = {apply_commit, true},

    [RECORD_HELD] = {apply_held, false},
    [RECORD_PLACE] = {apply_place, false},
    [RECORD_REVERT] = {apply_revert, false},
    [RECORD_FREE] = {apply_free, false},
    [RECORD_RESCUE] = {apply_rescue, false},
    [RECORD_DISMISS] = {apply_dismiss, false},
};

void effects_init(struct effects *effects)
{
    *effects = (struct effects){
        .files = g_array_new(FALSE, FALSE, sizeof(uint64_t)),
        .freed = g_array_new(FALSE, FALSE, sizeof(uint64_t)),
        .moved = g_array_new(FALSE, FALSE, sizeof(uint64_t)),
        .forks = g_array_new(FALSE, FALSE, sizeof(struct fork)),
    };
}

void effects_clear(struct effects *effects)
{
    g_clear_pointer(&effects->files, g_array_unref);
    g_clear_pointer(&effects->freed, g_array_unref);
    g_clear_pointer(&effects->moved, g_array_unref);
    g_clear_pointer(&effects->forks, g_array_unref);
}

uint64_t inode_allocate(struct application *app, uint64_t count)
{
    uint64_t first = app->cluster.next_inode;
    app->cluster.next_inode += count;
    return first;
}

void report_file(struct application *app, const struct inode *inode)
{
    if (app->effects && S_ISREG(inode->mode))
        g_array_append_val(app->effects->files, inode->number);
}

static bool is_held_back(const struct application *app)
{
    return app->author.obstacle && app->record->stream == STREAM_MOUNT && app->record->sequence;
}

static int skip_repeat(struct application *app)
{
    if (is_held_back(app)) {
        app->author.obstacle = 0;
        member_put(app->view, &app->author);
    }
    return -EALREADY;
}

static int run(struct application *app)
{
    const struct record *record = app->record;
    if (record->type == RECORD_GENESIS)
        return apply_genesis(app);
    if (!member_get(app->view, record->node, &app->author) || app->author.state == MEMBER_REMOVED)
        return -EPERM;
    if (record->sequence != 0 && record->sequence <= app->author.sequence[record->stream])
        return skip_repeat(app);
    if (is_held_back(app))
        return -EAGAIN;

    int status = types[record->type].apply(app);
    if (record->sequence != 0 && !is_held_back(app)) {
        app->author.sequence[record->stream] = record->sequence;
        if (status < 0 && !record->deferred)
            member_record_failure(app->view, record->node, record->stream, record->sequence,
                                  status);
    }
    member_put(app->view, &app->author);
    return status;
}

int record_apply(struct view *view, const struct record *record, struct effects *effects)
{
    g_assert(record->type < RECORD_TYPE_COUNT && types[record->type].apply);
    struct application app = {.view = view, .record = record, .effects = effects};
    cluster_get(view, &app.cluster);
    app.cluster.position++;
    int status = run(&app);
    cluster_put(view, &app.cluster);
    return status;
}

int record_try(struct view *view, const struct record *record, struct trial *trial)
{
    g_assert(view->scratch && record->type < RECORD_TYPE_COUNT);
    *trial = (struct trial){.covered = true};
    struct application app = {.view = view,
                              .record = record,
                              .trial = trial,
                              .author = {.id = record->node, .state = MEMBER_UP}};
    int status = types[record->type].may_be_tried ? types[record->type].apply(&app) : -EINVAL;
    trial->covered &= !trial->uncoverable;
    return view->status ? view->status : status;
}
