/* Records about mounts and what they hold: claims, tokens, locks and open orphans. */
#include "metadata/apply/internal.h"

/* A claim on a tree looks at no more entries than this, so that the record stays cheap. */
#define TREE_CLAIM_ENTRIES 16384

static void recall(struct apply_context *context, struct claim *claim, uint64_t directory)
{
    if (!claim->recalled) {
        claim->recalled = directory;
        claim_put(context->view, claim);
    }
}

static void note_use(struct apply_context *context, const struct inode *inode, uint64_t claim,
                     uint64_t directory)
{
    struct dry_run *dry_run = context->dry_run;
    struct token token;
    g_assert(dry_run->count < DRY_RUN_LIMIT);
    dry_run->inodes[dry_run->count] = inode->number;
    dry_run->claims[dry_run->count++] = claim;
    if (claim)
        return;
    dry_run->covered = false;
    dry_run->uncoverable |= inode->scattered || (token_get(context->view, inode->number, &token) &&
                                                 token.node != context->author.id);
    if (!dry_run->unclaimed)
        dry_run->unclaimed = directory;
}

int inode_use(struct apply_context *context, uint64_t number, struct inode *inode)
{
    if (!inode_get(context->view, number, inode))
        return -ENOENT;
    struct claim claim;
    uint64_t directory;
    bool claimed = claim_covering(context->view, inode, &claim, &directory);
    bool foreign = claimed && claim.node != context->author.id;
    if (context->dry_run) {
        note_use(context, inode, claimed && !foreign ? claim.id : 0, directory);
        if (foreign)
            context->dry_run->foreign_directory = directory;
    } else if (foreign) {
        recall(context, &claim, directory);
        if (context->record->deferred && context->record->stream == STREAM_MOUNT)
            context->author.obstacle = claim.id;
    }
    return foreign ? -EAGAIN : 0;
}

bool author_may_write(struct apply_context *context, const struct inode *file)
{
    struct token token;
    struct claim claim;
    uint64_t directory;
    if (token_get(context->view, file->number, &token))
        return token.node == context->author.id;
    return claim_covering(context->view, file, &claim, &directory) &&
           claim.node == context->author.id;
}

void token_recall(struct view *view, uint64_t inode)
{
    struct token token;
    if (token_get(view, inode, &token) && !token.wanted_by)
        token_put(view, inode, &(struct token){.node = token.node, .wanted_by = token.node});
}

/* Hands the token to the node that waits for it, if there is one. */
static void pass_token(struct apply_context *context, uint64_t inode, const struct token *token)
{
    struct key key = key_of(TABLE_TOKENS, inode);
    if (token->wanted_by && token->wanted_by != token->node)
        token_put(context->view, inode, &(struct token){.node = token->wanted_by});
    else
        view_delete(context->view, &key);
}

static void void_claims(struct view *view, uint32_t node)
{
    struct key prefix = key_of_table(TABLE_CLAIMS), key = {0};
    struct claim claim;
    while (view_next(view, &prefix, &key, NULL))
        if (claim_get(view, key_number(key_slice(&key), 0), &claim) && claim.node == node)
            view_delete(view, &key);
}

static void void_tokens(struct apply_context *context, uint32_t node)
{
    struct key prefix = key_of_table(TABLE_TOKENS), key = {0};
    while (view_next(context->view, &prefix, &key, NULL)) {
        uint64_t inode = key_number(key_slice(&key), 0);
        struct token token;
        token_get(context->view, inode, &token);
        if (token.node == node)
            pass_token(context, inode, &token);
        else if (token.wanted_by == node)
            token_put(context->view, inode, &(struct token){.node = token.node});
    }
}

static void void_locks(struct view *view, uint32_t node)
{
    struct key prefix = key_of_table(TABLE_LOCKS), key = {0};
    while (view_next(view, &prefix, &key, NULL))
        if (key_number(key_slice(&key), 1) == node)
            view_delete(view, &key);
}

void void_delegations(struct apply_context *context, uint32_t node)
{
    void_claims(context->view, node);
    void_tokens(context, node);
    void_locks(context->view, node);
}

int apply_mount(struct apply_context *context)
{
    void_delegations(context, context->author.id);
    context->author.mounted = true;
    return 0;
}

int apply_unmount(struct apply_context *context)
{
    if (context->record->stream == STREAM_REPLICATOR &&
        context->record->unmount.sequence != context->author.sequence[STREAM_MOUNT])
        return 0;
    struct key report = key_of(TABLE_CLOSED, context->author.id);
    view_delete_prefix(context->view, &report);
    void_delegations(context, context->author.id);
    context->author.mounted = false;
    context->effects->orphans = true;
    return 0;
}

int apply_range(struct apply_context *context)
{
    context->author.first_inode = inode_allocate(context, INODE_RANGE);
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

static void claim_tree(struct apply_context *context, uint64_t top, uint64_t id)
{
    g_autoptr(GArray) directories = g_array_new(false, false, sizeof(uint64_t));
    struct tree_walk walk = {.directories = g_array_append_val(directories, top)};
    for (unsigned i = 0; i < directories->len; i++) {
        struct inode directory;
        struct claim claim;
        if (!inode_get(context->view, g_array_index(directories, uint64_t, i), &directory) ||
            !S_ISDIR(directory.mode))
            continue;
        if (!claim_get(context->view, directory.claim, &claim)) {
            directory.claim = id;
            inode_put(context->view, &directory);
        } else if (claim.node != context->author.id) {
            continue;
        }
        /* Its link count says whether it has subdirectories. */
        if (directory.links > 2 && walk.entries < TREE_CLAIM_ENTRIES)
            directory_scan(context->view, directory.number, (struct slice){0}, find_subdirectories,
                           &walk);
    }
}

int apply_claim(struct apply_context *context)
{
    struct claim claim = {.id = context->record->claim.id, .node = context->author.id}, existing;
    struct inode directory;
    /* A node that is down would be granted what nobody will recall from it. */
    if (context->author.state != MEMBER_UP || !context->author.mounted)
        return -EAGAIN;
    int status = inode_use(context, context->record->claim.directory, &directory);
    if (status < 0)
        return status;
    if (!S_ISDIR(directory.mode) || claim.id == 0)
        return -EINVAL;
    if (claim_get(context->view, directory.claim, &existing) ||
        claim_get(context->view, claim.id, &existing))
        return -EEXIST;

    claim_put(context->view, &claim);
    directory.claim = claim.id;
    inode_put(context->view, &directory);
    if (context->record->claim.around)
        claim_tree(context, context->record->claim.around, claim.id);
    return 0;
}

int apply_recall(struct apply_context *context)
{
    struct claim claim;
    if (claim_get(context->view, context->record->claim.id, &claim))
        recall(context, &claim, context->record->claim.directory);
    return 0;
}

int apply_release(struct apply_context *context)
{
    struct key key = key_of(TABLE_CLAIMS, context->record->claim.id);
    struct claim claim;
    if (claim_get(context->view, context->record->claim.id, &claim) &&
        claim.node == context->author.id)
        view_delete(context->view, &key);
    return 0;
}

static int take_token(struct apply_context *context, uint64_t number)
{
    struct inode file;
    struct token token;
    if (context->author.state != MEMBER_UP)
        return -EAGAIN;
    int status = inode_use(context, number, &file);
    if (status < 0)
        return status;
    /* A deferred take only turns a claim's right into a token. */
    if (context->record->deferred && !author_may_write(context, &file))
        return -ENOLCK;
    if (!token_get(context->view, number, &token)) {
        token_put(context->view, number, &(struct token){.node = context->author.id});
    } else if (token.node != context->author.id) {
        if (!token.wanted_by)
            token_put(context->view, number, &(struct token){token.node, context->author.id});
        return -EAGAIN;
    }
    return 0;
}

int apply_token(struct apply_context *context)
{
    uint64_t number = context->record->token.inode;
    struct token token;
    if (context->record->token.take)
        return take_token(context, number);
    if (token_get(context->view, number, &token) && token.node == context->author.id)
        pass_token(context, number, &token);
    return 0;
}

int apply_lock(struct apply_context *context)
{
    uint64_t number = context->record->lock.inode;
    const struct lock *lock = &context->record->lock.lock;
    struct inode file;
    struct lock other;
    uint32_t other_node;
    if (lock->first > lock->last)
        return -EINVAL;
    if (!inode_get(context->view, number, &file))
        return -ENOENT;
    /* Giving a lock up cannot make the view of the token's holder unsafe, so it needs no right. */
    if (lock->kind != LOCK_NONE && !author_may_write(context, &file))
        return -ENOLCK;
    if (locks_find_conflict(context->view, number, context->author.id, lock, &other, &other_node))
        return -EAGAIN;
    return locks_set(context->view, number, context->author.id, lock);
}

int apply_closed(struct apply_context *context)
{
    orphans_report(context->view, context->author.id, context->record->closed.position,
                   context->record->closed.except);
    context->effects->orphans = true;
    return 0;
}
