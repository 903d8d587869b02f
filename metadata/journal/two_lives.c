#include "metadata/journal/two_lives.h"

#include "metadata/journal/entries.h"

/* This node's own records, against the last that the other history has of them. */
struct signs {
    struct member here;
    const struct member *there;
    uint64_t fork;
    bool unheard;    /* before the fork lies one that the other history never had */
    bool recognised; /* the last of the replicator's there is one that this life has sent */
};

static const struct member *member_there(const struct other_history *other, uint32_t id)
{
    return id - 1 < other->members->len ? &g_array_index(other->members, struct member, id - 1)
                                        : NULL;
}

static bool has_said_more(const struct member *one, const struct member *other)
{
    return one->sequence[STREAM_MOUNT] > other->sequence[STREAM_MOUNT] ||
           one->sequence[STREAM_REPLICATOR] > other->sequence[STREAM_REPLICATOR];
}

static bool read_sign(uint64_t position, struct slice bytes, void *context)
{
    struct signs *signs = context;
    struct record record;
    if (!record_decode(bytes, &record) || record.node != signs->here.id)
        return true;
    uint64_t last = signs->there->sequence[record.stream];
    signs->unheard |= position <= signs->fork && record.sequence > last;
    signs->recognised |= record.stream == STREAM_REPLICATOR && record.sequence == last;
    return true;
}

static void read_signs(struct view *mirror, const struct own_life *life, enum kinship kinship,
                       struct signs *signs)
{
    uint64_t applied = signs->here.sequence[STREAM_REPLICATOR],
             last = signs->there->sequence[STREAM_REPLICATOR];
    signs->unheard = kinship == KINSHIP_BEHIND && has_said_more(&signs->here, signs->there);
    signs->recognised = last >= applied && last <= MAX(applied, life->sent);
    entries_visit(mirror, read_sign, signs);
}

/* The earliest position at which the mirror lost sight of a member that lived on in the other
 * history, or UINT64_MAX. */
static uint64_t first_absence(struct view *mirror, const struct other_history *other)
{
    uint64_t first = UINT64_MAX;
    struct member here;
    for (uint32_t id = 1; member_get(mirror, id, &here); id++) {
        const struct member *there = member_there(other, id);
        if (here.seen && there && has_said_more(there, &here))
            first = MIN(first, here.seen);
    }
    return first;
}

/* The last position that both histories surely have, within the term of the fork. */
static uint64_t last_shared(struct view *mirror, const struct own_life *life,
                            const struct other_history *other, const struct term *term)
{
    uint64_t fork = other->fork.position;
    struct signs signs = {.there = member_there(other, life->self), .fork = fork};
    if (!signs.there || !member_get(mirror, life->self, &signs.here))
        return fork;
    read_signs(mirror, life, other->fork.kinship, &signs);
    uint64_t absence = first_absence(mirror, other), own_absence = signs.there->seen;

    /* A node reports each copy that it takes, so it has written in any life that it holds data of.
     */
    if (signs.unheard)
        return own_absence < fork ? MIN(absence, own_absence) : 0;
    /* A head has every record of its term, unless its memory has gone back. */
    if (life->led == term->id &&
        lineage_contains(mirror, other->lineage, (struct stamp){term->id, fork + 1}))
        return 0;
    if (signs.recognised)
        return fork;
    /* What would have been unheard may have been trimmed. */
    if (other->fork.kinship == KINSHIP_DIVERGED && own_absence &&
        entries_oldest(mirror) > own_absence)
        return MIN(absence, own_absence);
    return absence;
}

uint64_t two_lives_first_doubt(struct view *mirror, const struct own_life *life,
                               const struct other_history *other)
{
    struct term term;
    uint64_t fork = other->fork.position;
    if (!fork || !term_get(mirror, stamp_of_position(mirror, fork).term, &term))
        return 0;
    uint64_t shared = last_shared(mirror, life, other, &term);
    shared = MAX(shared, term.first);
    return shared < fork ? shared + 1 : 0;
}
