/* Records about mounts and what they hold: claims, tokens, locks and open orphans. */
#include "metadata/apply/application.h"

/* A claim on a tree looks at no more entries than this, so that the record stays cheap. */
#define TREE_CLAIM_ENTRIES 16384

static void recall(struct application *app, struct claim *claim, uint64_t directory)
{
    if (!claim->recalled) {
        claim->recalled = directory;
        claim_put(app->view, claim);
    }
}

static void note_use(struct application *app, const struct inode *inode, uint64_t claim,
                     uint64_t directory)
{
    struct trial *trial = app->trial;
    struct token token;
    g_assert(trial->count < TRIAL_LIMIT);
    trial->inodes[trial->count] = inode->number;
    trial->claims[trial->count++] = claim;
    if (claim)
        return;
    trial->covered = false;
    trial->uncoverable |= inode->scattered || (token_get(app->view, inode->number, &token) &&
                                               token.node != app->author.id);
    if (!trial->unclaimed)
        trial->unclaimed = directory;
}

int inode_use(struct application *app, uint64_t number, struct inode *inode)
{
    if (!inode_get(app->view, number, inode))
        return -ENOENT;
    struct claim claim;
    uint64_t directory;
    bool claimed = claim_covering(app->view, inode, &claim, &directory);
    bool foreign = claimed && claim.node != app->author.id;
    if (app->trial) {
        note_use(app, inode, claimed && !foreign ? claim.id : 0, directory);
        if (foreign)
            app->trial->foreign_directory = directory;
    } else if (foreign) {
        recall(app, &claim, directory);
        if (app->record->deferred && app->record->stream == STREAM_MOUNT)
            app->author.obstacle = claim.id;
    }
    return foreign ? -EAGAIN : 0;
}

bool author_may_write(struct application *app, const struct inode *file)
{
    struct token token;
    struct claim claim;
    uint64_t directory;
    if (token_get(app->view, file->number, &token))
        return token.node == app->author.id;
    return claim_covering(app->view, file, &claim, &directory) && claim.node == app->author.id;
}

/* Hands the token to the node that waits for it, if there is one. */
static void pass_token(struct application *app, uint64_t inode, const struct token *token)
{
    struct key key = key_of(TABLE_TOKENS, inode);
    if (token->wanted_by)
        token_put(app->view, inode, &(struct token){.node = token->wanted_by});
    else
        view_delete(app->view, &key);
}

static void void_claims(struct view *view, uint32_t node)
{
    struct key prefix = key_of_table(TABLE_CLAIMS), key = {0};
    struct claim claim;
    while (view_next(view, &prefix, &key, NULL))
        if (claim_get(view, key_number(key_slice(&key), 0), &claim) && claim.node == node)
            view_delete(view, &key);
}

static void void_tokens(struct application *app, uint32_t node)
{
    struct key prefix = key_of_table(TABLE_TOKENS), key = {0};
    while (view_next(app->view, &prefix, &key, NULL)) {
        uint64_t inode = key_number(key_slice(&key), 0);
        struct token token;
        token_get(app->view, inode, &token);
        if (token.node == node)
            pass_token(app, inode, &token);
        else if (token.wanted_by == node)
            token_put(app->view, inode, &(struct token){.node = token.node});
    }
}

static void void_locks(struct view *view, uint32_t node)
{
    struct key prefix = key_of_table(TABLE_LOCKS), key = {0};
    while (view_next(view, &prefix, &key, NULL))
        if (key_number(key_slice(&key), 1) == node)
            view_delete(view, &key);
}

void void_rights(struct application *app, uint32_t node)
{
    void_claims(app->view, node);
    void_tokens(app, node);
    void_locks(app->view, node);
}

int apply_mount(struct application *app)
{
    void_rights(app, app->author.id);
    app->author.mounted = true;
    return 0;
}

int apply_unmount(struct application *app)
{
    if (app->record->stream == STREAM_REPLICATOR &&
        app->record->unmount.sequence != app->author.sequence[STREAM_MOUNT])
        return 0;
    struct key report = key_of(TABLE_CLOSED, app->author.id);
    view_delete_prefix(app->view, &report);
    void_rights(app, app->author.id);
    app->author.mounted = false;
    app->effects->orphans = true;
    return 0;
}

int apply_range(struct application *app)
{
    app->author.first_inode = inode_allocate(app, INODE_RANGE);
    return 0;
}

struct tree_walk {
    GArray *directories; /* found so far, in the order in which they are claimed */
    unsigned entries;
};

static bool find_subdirectories(const struct entry *entry, void *context)
{
    struct tree_walk *walk = context;
    if (S_ISDIR(entry->type))
        g_array_append_val(walk->directories, entry->inode);
    return ++walk->entries < TREE_CLAIM_ENTRIES;
}

static void claim_tree(struct application *app, uint64_t top, uint64_t id)
{
    g_autoptr(GArray) directories = g_array_new(FALSE, FALSE, sizeof(uint64_t));
    struct tree_walk walk = {.directories = g_array_append_val(directories, top)};
    for (unsigned i = 0; i < directories->len; i++) {
        struct inode directory;
        struct claim claim;
        if (!inode_get(app->view, g_array_index(directories, uint64_t, i), &directory) ||
            !S_ISDIR(directory.mode))
            continue;
        if (!claim_get(app->view, directory.claim, &claim)) {
            directory.claim = id;
            inode_put(app->view, &directory);
        } else if (claim.node != app->author.id) {
            continue;
        }
        /* Its link count says whether it has subdirectories. */
        if (directory.links > 2 && walk.entries < TREE_CLAIM_ENTRIES)
            directory_scan(app->view, directory.number, (struct slice){0}, find_subdirectories,
                           &walk);
    }
}

int apply_claim(struct application *app)
{
    struct claim claim = {.id = app->record->claim.id, .node = app->author.id}, existing;
    struct inode directory;
    /* A node that is down would be granted what nobody will recall from it. */
    if (app->author.state != MEMBER_UP || !app->author.mounted)
        return -EAGAIN;
    int status = inode_use(app, app->record->claim.directory, &directory);
    if (status < 0)
        return status;
    if (!S_ISDIR(directory.mode) || claim.id == 0)
        return -EINVAL;
    if (claim_get(app->view, directory.claim, &existing) ||
        claim_get(app->view, claim.id, &existing))
        return -EEXIST;

    claim_put(app->view, &claim);
    directory.claim = claim.id;
    inode_put(app->view, &directory);
    if (app->record->claim.around)
        claim_tree(app, app->record->claim.around, claim.id);
    return 0;
}

int apply_recall(struct application *app)
{
    struct claim claim;
    if (claim_get(app->view, app->record->claim.id, &claim))
        recall(app, &claim, app->record->claim.directory);
    return 0;
}

int apply_release(struct application *app)
{
    struct key key = key_of(TABLE_CLAIMS, app->record->claim.id);
    struct claim claim;
    if (claim_get(app->view, app->record->claim.id, &claim) && claim.node == app->author.id)
        view_delete(app->view, &key);
    return 0;
}

static int take_token(struct application *app, uint64_t number)
{
    struct inode file;
    struct token token;
    if (app->author.state != MEMBER_UP)
        return -EAGAIN;
    int status = inode_use(app, number, &file);
    if (status < 0)
        return status;
    /* A deferred take only turns a claim's right into a token. */
    if (app->record->deferred && !author_may_write(app, &file))
        return -ENOLCK;
    if (!token_get(app->view, number, &token)) {
        token_put(app->view, number, &(struct token){.node = app->author.id});
    } else if (token.node != app->author.id) {
        if (!token.wanted_by)
            token_put(app->view, number, &(struct token){token.node, app->author.id});
        return -EAGAIN;
    }
    return 0;
}

int apply_token(struct application *app)
{
    uint64_t number = app->record->token.inode;
    struct token token;
    if (app->record->token.take)
        return take_token(app, number);
    if (token_get(app->view, number, &token) && token.node == app->author.id)
        pass_token(app, number, &token);
    return 0;
}

int apply_lock(struct application *app)
{
    uint64_t number = app->record->lock.inode;
    const struct lock *lock = &app->record->lock.lock;
    struct inode file;
    struct lock other;
    uint32_t other_node;
    if (lock->first > lock->last)
        return -EINVAL;
    if (!inode_get(app->view, number, &file))
        return -ENOENT;
    /* Giving a lock up cannot make the view of the token's holder unsafe, so it needs no right. */
    if (lock->kind != LOCK_NONE && !author_may_write(app, &file))
        return -ENOLCK;
    if (locks_find_conflict(app->view, number, app->author.id, lock, &other, &other_node))
        return -EAGAIN;
    return locks_set(app->view, number, app->author.id, lock);
}

int apply_closed(struct application *app)
{
    orphans_report(app->view, app->author.id, app->record->closed.position,
                   app->record->closed.except);
    app->effects->orphans = true;
    return 0;
}
