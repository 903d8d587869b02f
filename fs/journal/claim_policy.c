#include "fs/journal/claim_policy.h"

#include "common/deadline.h"
#include "common/id_table.h"

#define IDLE_LIMIT SECOND

/* A recalled directory is left unclaimed for a time, which grows while recalls keep coming. */
#define FIRST_PAUSE (250 * MILLISECOND)
#define LONGEST_PAUSE (32 * SECOND)
#define RECALL_MEMORY (10 * SECOND)

/* So many claims in a row, each soon after the last, are taken for work on a tree. */
#define TREE_STREAK 2
#define STREAK_GAP (2 * SECOND)

/* A claim that was refused is never released; this is how its entry goes. */
#define ENTRY_MEMORY (600 * SECOND)

struct own_claim {
    uint64_t id, sequence;
    int64_t used;
};

struct contention {
    uint64_t directory;
    int64_t until, pause;
};

struct claim_policy {
    GHashTable *own, *contended, *reliant;
    unsigned streak;
    int64_t streak_until, cautious_until;
};

struct claim_policy *claim_policy_new(void)
{
    struct claim_policy *claims = g_new0(struct claim_policy, 1);
    claims->own = id_table_new(g_free);
    claims->contended = id_table_new(g_free);
    claims->reliant = id_table_new(g_free);
    return claims;
}

void claim_policy_free(struct claim_policy *claims)
{
    g_hash_table_unref(claims->own);
    g_hash_table_unref(claims->contended);
    g_hash_table_unref(claims->reliant);
    g_free(claims);
}

void claim_policy_forget(struct claim_policy *claims)
{
    g_hash_table_remove_all(claims->own);
    g_hash_table_remove_all(claims->reliant);
}

enum claim_advice claim_policy_advise(struct claim_policy *claims, uint64_t directory, int64_t now)
{
    const struct contention *contention = g_hash_table_lookup(claims->contended, &directory);
    if (contention && now < contention->until)
        return CLAIM_NOTHING;
    bool in_streak = claims->streak >= TREE_STREAK && now < claims->streak_until;
    return in_streak && now >= claims->cautious_until ? CLAIM_TREE : CLAIM_DIRECTORY;
}

void claim_policy_asked(struct claim_policy *claims, uint64_t id, uint64_t sequence, int64_t now)
{
    struct own_claim claim = {id, sequence, now};
    g_hash_table_add(claims->own, g_memdup2(&claim, sizeof claim));
    claims->streak = now < claims->streak_until ? claims->streak + 1 : 1;
    claims->streak_until = now + STREAK_GAP;
}

uint64_t claim_policy_use(struct claim_policy *claims, uint64_t id, int64_t now)
{
    struct own_claim *claim = g_hash_table_lookup(claims->own, &id);
    if (!claim)
        return 0;
    claim->used = now;
    return claim->sequence;
}

bool claim_policy_should_release(struct claim_policy *claims, uint64_t id, uint64_t recalled,
                                 uint64_t published, int64_t now)
{
    struct own_claim *claim = g_hash_table_lookup(claims->own, &id);
    if (!claim || recalled)
        return true;
    /* Time spent waiting for publication is not idleness. */
    if (claim->sequence > published)
        claim->used = now;
    return now - claim->used >= IDLE_LIMIT;
}

void claim_policy_released(struct claim_policy *claims, uint64_t id, uint64_t recalled, int64_t now)
{
    g_hash_table_remove(claims->own, &id);
    if (!recalled)
        return;
    const struct contention *last = g_hash_table_lookup(claims->contended, &recalled);
    bool again = last && now < last->until + RECALL_MEMORY;
    int64_t pause = again ? MIN(last->pause * 4, LONGEST_PAUSE) : FIRST_PAUSE;
    struct contention contention = {recalled, now + pause, pause};
    g_hash_table_add(claims->contended, g_memdup2(&contention, sizeof contention));
    claims->cautious_until = now + pause;
}

static gboolean is_calm(void *key, void *value G_GNUC_UNUSED, void *now)
{
    return *(const int64_t *)now >= ((const struct contention *)key)->until + RECALL_MEMORY;
}

static gboolean was_refused(void *key, void *value G_GNUC_UNUSED, void *now)
{
    return *(const int64_t *)now >= ((const struct own_claim *)key)->used + ENTRY_MEMORY;
}

void claim_policy_tidy(struct claim_policy *claims, int64_t now)
{
    g_hash_table_foreach_remove(claims->contended, is_calm, &now);
    g_hash_table_foreach_remove(claims->own, was_refused, &now);
}

void claim_policy_rely(struct claim_policy *claims, uint64_t inode, bool relies)
{
    if (relies)
        g_hash_table_add(claims->reliant, g_memdup2(&inode, sizeof inode));
    else
        g_hash_table_remove(claims->reliant, &inode);
}

bool claim_policy_is_relied_on(struct claim_policy *claims, uint64_t inode)
{
    return g_hash_table_contains(claims->reliant, &inode);
}

GArray *claim_policy_list_reliant(struct claim_policy *claims)
{
    GArray *inodes = g_array_new(false, false, sizeof(uint64_t));
    GHashTableIter at;
    g_hash_table_iter_init(&at, claims->reliant);
    for (void *inode; g_hash_table_iter_next(&at, &inode, NULL);)
        g_array_append_vals(inodes, inode, 1);
    return inodes;
}
