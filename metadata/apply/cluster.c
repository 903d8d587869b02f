/* Records about the cluster: its birth, terms, members, settings and notes. */
#include <string.h>

#include "metadata/apply/application.h"

static void copy_text(char *text, size_t size, struct slice bytes)
{
    size_t length = bytes.length ? strnlen(bytes.data, MIN(bytes.length, size - 1)) : 0;
    if (length > 0)
        memcpy(text, bytes.data, length);
    text[length] = '\0';
}

static void take_profile(struct member *member, const struct profile *profile)
{
    copy_text(member->location, sizeof member->location, profile->location);
    copy_text(member->address, sizeof member->address, profile->address);
    member->capacity = profile->capacity;
}

static struct member new_member(struct application *app, const struct profile *profile)
{
    struct member member = {
        .id = app->cluster.last_member + 1,
        .flags = profile->flags,
        .joined_at = app->record->time.tv_sec,
        .state_since = app->record->time.tv_sec,
    };
    copy_text(member.name, sizeof member.name, profile->name);
    take_profile(&member, profile);
    return member;
}

static void add_member(struct application *app, const struct member *member)
{
    member_put(app->view, member);
    app->cluster.last_member = member->id;
    app->effects->members = true;
}

int apply_genesis(struct application *app)
{
    const struct record *record = app->record;
    if (app->cluster.last_member != 0)
        return -EEXIST;
    struct member founder = new_member(app, &record->genesis.founder);
    add_member(app, &founder);
    app->cluster.level = 1;
    app->cluster.id = record->genesis.id;
    app->cluster.head = founder.id;
    app->cluster.next_inode = ROOT_INODE + 1;
    app->cluster.inodes = 1;
    inode_put(app->view, &(struct inode){
                             .number = ROOT_INODE,
                             .mode = S_IFDIR | 0755,
                             .uid = record->genesis.uid,
                             .gid = record->genesis.gid,
                             .links = 2,
                             .atime = record->time,
                             .mtime = record->time,
                             .ctime = record->time,
                         });
    return 0;
}

int apply_term(struct application *app)
{
    uint64_t term = app->record->term.number;
    if (term <= app->cluster.term)
        return -ESTALE;
    app->cluster.term = term;
    app->cluster.head = app->author.id;
    app->cluster.next_inode = MAX(app->cluster.next_inode, term << INODE_COUNT_BITS);
    app->effects->members = true;
    return 0;
}

int apply_admit(struct application *app)
{
    const struct profile *profile = &app->record->profile;
    struct member member = new_member(app, profile), namesake;
    struct slice value;
    if (!note_get(app->view, NOTE_INVITATION, 0, profile->invitation, &value))
        return -EACCES;
    if (member_find(app->view, member.name, &namesake))
        return -EEXIST;
    g_autoptr(GArray) members = member_list(app->view);
    if (members->len >= MEMBER_LIMIT)
        return -ENOSPC;

    struct key invitation = note_key(NOTE_INVITATION, 0, profile->invitation);
    view_delete(app->view, &invitation);
    /* It has no lease yet, so nobody should wait for it. */
    member.state = MEMBER_DOWN;
    add_member(app, &member);
    return 0;
}

int apply_profile(struct application *app)
{
    take_profile(&app->author, &app->record->profile);
    app->effects->members = true;
    return 0;
}

/* The member to change: the author's own copy if it is the author, else `other`. */
static struct member *subject(struct application *app, uint32_t id, struct member *other)
{
    if (id == app->author.id)
        return &app->author;
    return member_get(app->view, id, other) && other->state != MEMBER_REMOVED ? other : NULL;
}

int apply_state(struct application *app)
{
    struct member other, *member = subject(app, app->record->state.node, &other);
    enum member_state state = app->record->state.state;
    int64_t now = app->record->time.tv_sec, gone;
    if (!member)
        return -ENOENT;
    if (state == MEMBER_REMOVED && member->id == app->cluster.head)
        return -EBUSY;

    if (state != MEMBER_UP) {
        member->fences++;
        void_rights(app, member->id);
    }
    if (state == MEMBER_REMOVED)
        catalog_forget_node(app, member->id);
    if (state != member->state) {
        /* The wait between joining and the first start is no outage. */
        if (member->state == MEMBER_DOWN && member->fences > 0 &&
            !__builtin_sub_overflow(now, member->state_since, &gone))
            member->seconds_down += CLAMP(gone, 0, INT32_MAX);
        member->state = state;
        member->state_since = now;
    }
    member_put(app->view, member);
    app->effects->members = app->effects->orphans = true;
    return 0;
}

int apply_flags(struct application *app)
{
    struct member other, *member = subject(app, app->record->flags.node, &other);
    if (!member)
        return -ENOENT;
    member->flags = (member->flags & ~app->record->flags.clear) | app->record->flags.set;
    member_put(app->view, member);
    app->effects->members = true;
    return 0;
}

static void put_or_delete(struct view *view, const struct key *key, struct slice value)
{
    if (value.length > 0)
        view_put(view, key, value);
    else
        view_delete(view, key);
}

int apply_setting(struct application *app)
{
    struct key key = key_of_table(TABLE_SETTINGS);
    key_add_bytes(&key, app->record->setting.name);
    put_or_delete(app->view, &key, app->record->setting.value);
    app->effects->settings = true;
    return 0;
}

int apply_note(struct application *app)
{
    const struct record *record = app->record;
    enum note_space space = record->note.space;
    struct inode inode;
    if ((space == NOTE_RULE || space == NOTE_PLAN) && record->note.value.length > 0 &&
        !inode_get(app->view, record->note.number, &inode))
        return -ENOENT;
    struct key key = note_key(space, record->note.number, record->note.rest);
    put_or_delete(app->view, &key, record->note.value);
    app->effects->notes |= 1U << space;
    return 0;
}
