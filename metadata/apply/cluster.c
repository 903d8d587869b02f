/* Records about the cluster: its birth, terms, members, settings and notes. */
#include <string.h>

#include "metadata/apply/internal.h"
#include "metadata/tables/terms.h"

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

static struct member new_member(struct apply_context *context, const struct profile *profile)
{
    struct member member = {
        .id = context->cluster.last_member + 1,
        .flags = profile->flags,
        .admitted = position_to_note(context),
        .joined_at = context->record->time.tv_sec,
        .state_since = context->record->time.tv_sec,
    };
    copy_text(member.name, sizeof member.name, profile->name);
    take_profile(&member, profile);
    return member;
}

static void add_member(struct apply_context *context, const struct member *member)
{
    member_put(context->view, member);
    context->cluster.last_member = member->id;
    context->effects->members = true;
}

int apply_genesis(struct apply_context *context)
{
    const struct record *record = context->record;
    if (context->cluster.last_member != 0)
        return -EEXIST;
    struct member founder = new_member(context, &record->genesis.founder);
    add_member(context, &founder);
    context->cluster.level = 1;
    context->cluster.id = record->genesis.id;
    context->cluster.head = founder.id;
    context->cluster.next_inode = ROOT_INODE + 1;
    context->cluster.inodes = 1;
    inode_put(context->view, &(struct inode){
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

/* One state directory that is started twice opens the same term number twice. So each term also
 * leaves out a random count of inode numbers, which takes up to half of its own. */
static void identify_term(struct apply_context *context, uint64_t id, enum origin origin)
{
    struct cluster *cluster = &context->cluster;
    term_put(context->view,
             &(struct term){id, cluster->term_id, cluster->position, cluster->term, origin});
    cluster->term_id = id;
    cluster->next_inode += id >> (64 - (INODE_COUNT_BITS - 1));
}

static bool is_new_id(struct view *view, uint64_t id)
{
    return id != 0 && !term_get(view, id, &(struct term){0});
}

int apply_term(struct apply_context *context)
{
    const struct record *record = context->record;
    uint64_t term = record->term.number;
    bool identified = context->cluster.level >= LEVEL_HISTORIES;
    if (term <= context->cluster.term)
        return -ESTALE;
    if (identified && !is_new_id(context->view, record->term.id))
        return -EINVAL;
    context->cluster.term = term;
    context->cluster.head = context->author.id;
    context->cluster.next_inode = MAX(context->cluster.next_inode, term << INODE_COUNT_BITS);
    if (identified)
        identify_term(context, record->term.id, record->term.origin);
    context->effects->members = true;
    return 0;
}

int apply_level(struct apply_context *context)
{
    const struct record *record = context->record;
    if (record->level.number <= context->cluster.level)
        return -ESTALE;
    if (!is_new_id(context->view, record->level.term_id))
        return -EINVAL;
    context->cluster.level = record->level.number;
    identify_term(context, record->level.term_id, record->level.origin);
    context->effects->settings = context->effects->level = true;
    return 0;
}

int apply_admit(struct apply_context *context)
{
    const struct profile *profile = &context->record->profile;
    struct member member = new_member(context, profile), namesake;
    struct slice value;
    if (!note_get(context->view, NOTE_INVITATION, 0, profile->invitation, &value))
        return -EACCES;
    if (member_find(context->view, member.name, &namesake))
        return -EEXIST;
    g_autoptr(GArray) members = member_list(context->view);
    if (members->len >= MEMBER_LIMIT)
        return -ENOSPC;

    struct key invitation = note_key(NOTE_INVITATION, 0, profile->invitation);
    view_delete(context->view, &invitation);
    /* It has no lease yet, so nobody should wait for it. */
    member.state = MEMBER_DOWN;
    add_member(context, &member);
    return 0;
}

/* Ids have no gaps, so those below the member's own are kept for whoever has them. */
int apply_readmit(struct apply_context *context)
{
    const struct record *record = context->record;
    struct member member = new_member(context, &record->readmit.profile), other;
    member.id = record->readmit.node;
    member.state = MEMBER_DOWN;
    member.flags &= MEMBER_INELIGIBLE;
    if (member.id == NO_NODE || member_find(context->view, member.name, &other) ||
        (member_get(context->view, member.id, &other) &&
         (other.state == MEMBER_REMOVED || !(other.flags & MEMBER_UNKNOWN))))
        return -EEXIST;
    while (context->cluster.last_member < member.id) {
        other =
            new_member(context, &(struct profile){.location = slice_of_string("unknown/unknown"),
                                                  .flags = MEMBER_UNKNOWN | MEMBER_INELIGIBLE});
        other.state = MEMBER_DOWN;
        g_snprintf(other.name, sizeof other.name, "unknown-%u", other.id);
        add_member(context, &other);
    }
    member_put(context->view, &member);
    context->effects->members = true;
    return 0;
}

int apply_profile(struct apply_context *context)
{
    take_profile(&context->author, &context->record->profile);
    context->effects->members = true;
    return 0;
}

/* The member to change: the author's own copy if it is the author, else `other`. */
static struct member *subject(struct apply_context *context, uint32_t id, struct member *other)
{
    if (id == context->author.id)
        return &context->author;
    return member_get(context->view, id, other) && other->state != MEMBER_REMOVED ? other : NULL;
}

int apply_state(struct apply_context *context)
{
    struct member other, *member = subject(context, context->record->state.node, &other);
    enum member_state state = context->record->state.state;
    int64_t now = context->record->time.tv_sec, gone;
    if (!member)
        return -ENOENT;
    if (state == MEMBER_REMOVED && member->id == context->cluster.head)
        return -EBUSY;

    if (state != MEMBER_UP) {
        member->fences++;
        void_delegations(context, member->id);
    }
    if (state == MEMBER_REMOVED)
        catalog_forget_node(context, member->id);
    if (state != member->state) {
        /* The wait between joining and the first start is no outage. */
        if (member->state == MEMBER_DOWN && member->fences > 0 &&
            !__builtin_sub_overflow(now, member->state_since, &gone))
            member->seconds_down += CLAMP(gone, 0, INT32_MAX);
        if (state != MEMBER_REMOVED)
            member->seen = context->record->state.seen;
        member->state = state;
        member->state_since = now;
    }
    member_put(context->view, member);
    context->effects->members = context->effects->orphans = true;
    return 0;
}

int apply_flags(struct apply_context *context)
{
    struct member other, *member = subject(context, context->record->flags.node, &other);
    if (!member)
        return -ENOENT;
    member->flags = (member->flags & ~context->record->flags.clear) | context->record->flags.set;
    member_put(context->view, member);
    context->effects->members = true;
    return 0;
}

static void put_or_delete(struct view *view, const struct key *key, struct slice value)
{
    if (value.length > 0)
        view_put(view, key, value);
    else
        view_delete(view, key);
}

int apply_setting(struct apply_context *context)
{
    struct key key = key_of_table(TABLE_SETTINGS);
    key_add_bytes(&key, context->record->setting.name);
    put_or_delete(context->view, &key, context->record->setting.value);
    context->effects->settings = true;
    return 0;
}

int apply_note(struct apply_context *context)
{
    const struct record *record = context->record;
    enum note_space space = record->note.space;
    struct inode inode;
    if ((space == NOTE_RULE || space == NOTE_PLAN) && record->note.value.length > 0 &&
        !inode_get(context->view, record->note.number, &inode))
        return -ENOENT;
    struct key key = note_key(space, record->note.number, record->note.rest);
    put_or_delete(context->view, &key, record->note.value);
    context->effects->notes |= 1U << space;
    return 0;
}
