#include "metadata/history.h"

/* One history, on its way back to the root. */
struct path {
    struct term term;
    uint64_t last; /* the last position of `term` that it has */
    unsigned origins;
    bool known;
};

static struct path path_from(struct term_source terms, struct stamp end)
{
    struct path path = {.last = end.position};
    path.known = end.term && terms.find(terms.context, end.term, &path.term);
    return path;
}

/* A parent must begin earlier, so the walk ends whatever a peer has sent. */
static void path_step_back(struct term_source terms, struct path *path)
{
    struct term child = path->term;
    path->origins |= 1U << child.origin;
    path->last = child.first - 1;
    path->known = child.parent && terms.find(terms.context, child.parent, &path->term) &&
                  path->term.first < child.first;
}

struct fork history_compare(struct term_source terms, struct stamp ours, struct stamp theirs)
{
    struct path our = path_from(terms, ours), their = path_from(terms, theirs);
    while (our.known || their.known) {
        if (our.known && their.known && our.term.id == their.term.id)
            break;
        bool ours_is_later = our.known && (!their.known || our.term.first > their.term.first);
        path_step_back(terms, ours_is_later ? &our : &their);
    }
    struct fork fork = {KINSHIP_UNKNOWN, 0, our.origins, their.origins};
    if (!our.known)
        return fork;
    fork.position = our.last < their.last ? our.last : their.last;
    fork.kinship = fork.position == ours.position     ? KINSHIP_BEHIND
                   : fork.position == theirs.position ? KINSHIP_AHEAD
                                                      : KINSHIP_DIVERGED;
    return fork;
}

bool history_contains(struct term_source terms, struct stamp end, struct stamp stamp)
{
    struct path path = path_from(terms, end);
    while (path.known && path.term.first > stamp.position)
        path_step_back(terms, &path);
    return path.known && path.term.id == stamp.term && stamp.position <= path.last;
}

bool fork_is_restore(const struct fork *fork)
{
    return fork->their_origins & 1U << ORIGIN_RESTORE;
}

/* Whether the head's terms since the fork were all its own restarts. */
static bool has_only_restarted(const struct meeting *meeting)
{
    /* The head's image may be from before terms had ids. A member with none can prove nothing. */
    if (meeting->fork.kinship == KINSHIP_UNKNOWN)
        return meeting->member.term && !(meeting->fork.our_origins & 1U << ORIGIN_RESTORE) &&
               meeting->head_term < meeting->member_term + PROMOTION_LEAP / 2;
    return !(meeting->fork.our_origins & ~(1U << ORIGIN_RESTART | 1U << ORIGIN_LEVEL));
}

/* A head's own disk has every record that it ever sent. If it has only restarted, a member can
 * have more only if that disk has gone back. Any other term was somebody's decision to go on. */
bool history_head_yields(const struct meeting *meeting)
{
    if (meeting->fork.kinship == KINSHIP_AHEAD || !has_only_restarted(meeting))
        return false;
    if (meeting->fork.kinship == KINSHIP_BEHIND)
        return meeting->member.position > meeting->head.position;
    /* One member that returns after a month must not take all the others back. */
    return !meeting->head_is_followed || meeting->member.position > meeting->head.position;
}
