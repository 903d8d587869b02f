#include "metadata/journal/two_lives.h"

#include "metadata/journal/entries.h"

/* What the journal has up to the fork. */
struct signs {
    uint32_t self;
    const struct other_history *other;
    bool unheard;          /* a record of this node's that the other history never had */
    uint64_t last_company; /* the position of the last record that another node wrote */
    bool fenced_since;     /* this node, as the head, has marked a member down since then */
};

static bool read_sign(uint64_t position, struct slice bytes, void *context)
{
    struct signs *signs = context;
    struct record record;
    if (position > signs->other->fork.position)
        return false;
    if (!record_decode(bytes, &record))
        return true;
    if (record.node != signs->self) {
        signs->last_company = position;
        signs->fenced_since = false;
    } else {
        signs->unheard |= record.sequence > signs->other->self->sequence[record.stream];
        signs->fenced_since |= record.type == RECORD_STATE && record.state.state != MEMBER_UP;
    }
    return true;
}

/* The same as `unheard`, where the journal has been trimmed. */
static bool seems_behind_but_is_unheard(struct view *mirror, const struct signs *signs)
{
    struct member self;
    const struct member *there = signs->other->self;
    return signs->other->fork.kinship == KINSHIP_BEHIND && member_get(mirror, signs->self, &self) &&
           (self.sequence[STREAM_MOUNT] > there->sequence[STREAM_MOUNT] ||
            self.sequence[STREAM_REPLICATOR] > there->sequence[STREAM_REPLICATOR]);
}

uint64_t two_lives_first_doubt(struct view *mirror, uint32_t self, uint64_t led,
                               const struct other_history *other)
{
    struct term term;
    uint64_t fork = other->fork.position;
    if (!other->self->name[0] || !term_get(mirror, stamp_of_position(mirror, fork).term, &term))
        return 0;
    struct signs signs = {.self = self, .other = other};
    entries_visit(mirror, read_sign, &signs);
    /* A node reports each copy that it takes, so it has written in any life that it holds data of.
     */
    if (signs.unheard || seems_behind_but_is_unheard(mirror, &signs))
        return term.first + 1;

    /* A head has every record of its term, unless it has gone back. If it ran all the while, so has
     * its memory. If not, it may have been resumed, fenced the others, and restarted later. */
    if (!lineage_contains(mirror, other->lineage, (struct stamp){term.id, fork + 1}))
        return 0;
    if (led == term.id)
        return term.first + 1;
    bool trimmed = entries_oldest(mirror) > term.first && !signs.last_company;
    bool restarted = other->fork.our_origins & 1U << ORIGIN_RESTART;
    return restarted && (signs.fenced_since || trimmed) ? MAX(signs.last_company, term.first) + 1
                                                        : 0;
}
