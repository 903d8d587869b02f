#include "replicator/policy/auto/followers.h"

#include "common/id_table.h"

#include <math.h>

#define PICKS_MAX 4096
#define GRADES 12   /* of files with half of all reads, a quarter, and so on */
#define READS_MIN 4 /* before the first bet on a file */
#define MEMORY 64.0 /* bets after which the odds count half */
#define CHANCE_MIN 0.8
#define PATIENCE 1.5      /* times a node's lag, after which a bet on it counts as lost */
#define LAG_FADING 0.995  /* of the longest lag, at each bet that is won */
#define FOLLOWERS_MAX 128 /* nodes; any further ones get no such copies */

/* Of one node, on one file. */
struct stake {
    uint16_t open, judged; /* a bit for each grade: bets that a read would win; and that are lost */
    bool read, planned;
};

struct pick {
    uint64_t file;
    uint64_t reads, next_bet; /* since it was picked; and the reads at which to bet again */
    uint64_t reads_before;    /* of all files, until then */
    unsigned bets;            /* that are still in the ring */
    uint16_t grades;          /* a bit for each at which a bet has been placed */
    uint64_t first_round;
    bool rewritten; /* since it was picked: a copy would have gone stale, so no bet can be won */
    unsigned stake_count;
    struct stake stakes[]; /* by the follower's place */
};

struct bet {
    struct pick *pick;
    uint64_t round;
    unsigned grade;
};

struct follower {
    uint32_t node;
    uint64_t judged; /* bets so far */
    double lag;      /* rounds from a pick to its read: about the longest of late */
    double made[GRADES], won[GRADES];
};

struct followers {
    GHashTable *picks;
    uint64_t round, bet_count;
    uint64_t reads, reads_before; /* of all files: so far, and before this round */
    struct bet bets[PICKS_MAX];   /* a ring */
    unsigned count;
    struct follower list[FOLLOWERS_MAX];
};

struct followers *followers_new(void)
{
    struct followers *followers = g_new0(struct followers, 1);
    followers->picks = id_table_new(g_free);
    return followers;
}

void followers_free(struct followers *followers)
{
    g_hash_table_unref(followers->picks);
    g_free(followers);
}

/* Its place in the list; `count` if it has none. */
static unsigned place_of(const struct followers *followers, uint32_t node)
{
    unsigned place = 0;
    while (place < followers->count && followers->list[place].node != node)
        place++;
    return place;
}

static void note_read(struct followers *followers, struct pick *pick, unsigned place)
{
    if (pick->rewritten || place >= pick->stake_count || pick->stakes[place].read)
        return;
    struct follower *follower = &followers->list[place];
    struct stake *stake = &pick->stakes[place];
    stake->read = true;
    if (stake->open)
        follower->lag =
            fmax((double)(followers->round - pick->first_round), follower->lag * LAG_FADING);
    for (unsigned grade = 0; grade < GRADES; grade++)
        if (stake->judged & 1U << grade)
            follower->won[grade] = fmin(follower->won[grade] + 1, follower->made[grade]);
}

/* Bets are judged in their order, won or lost, so that quick wins do not flatter the odds. */
static void judge(struct followers *followers, unsigned place)
{
    struct follower *follower = &followers->list[place];
    follower->judged =
        MAX(follower->judged, followers->bet_count - MIN(followers->bet_count, PICKS_MAX));
    for (; follower->judged < followers->bet_count; follower->judged++) {
        const struct bet *bet = &followers->bets[follower->judged % PICKS_MAX];
        if ((double)(followers->round - bet->round) <= PATIENCE * follower->lag)
            return;
        if (place >= bet->pick->stake_count || !(bet->pick->stakes[place].open & 1U << bet->grade))
            continue;
        struct stake *stake = &bet->pick->stakes[place];
        double fading = exp2(-1 / MEMORY);
        stake->judged |= 1U << bet->grade;
        follower->made[bet->grade] = follower->made[bet->grade] * fading + 1;
        follower->won[bet->grade] = follower->won[bet->grade] * fading + stake->read;
    }
}

void followers_observe(struct followers *followers, const struct round *round)
{
    const struct topology *topology = round->input->topology;
    followers->round++;
    followers->reads_before = followers->reads;
    for (uint32_t i = 0; i < topology_count(topology) && followers->count < FOLLOWERS_MAX; i++)
        if (place_of(followers, topology_at(topology, i)->id) == followers->count)
            followers->list[followers->count++].node = topology_at(topology, i)->id;

    for (size_t i = 0; i < round->member_count; i++) {
        const struct round_file *file = &round->input->files[round->members[i]];
        struct pick *pick = id_table_find(followers->picks, file->file);
        uint32_t reads = round->plan->verdicts[round->members[i]].reads;
        followers->reads += reads;
        if (pick) {
            pick->reads += reads;
            pick->rewritten |= round->plan->verdicts[round->members[i]].writes > 0;
        }
        for (uint32_t j = 0; pick && j < file->demand_count; j++)
            if (file->demand[j].reads)
                note_read(followers, pick, place_of(followers, file->demand[j].node));
    }
    for (unsigned place = 0; place < followers->count; place++)
        judge(followers, place);
}

static void add_bet(struct followers *followers, struct pick *pick, unsigned grade)
{
    struct bet *bet = &followers->bets[followers->bet_count++ % PICKS_MAX];
    pick->bets++;
    if (bet->pick && --bet->pick->bets == 0)
        g_hash_table_remove(followers->picks, bet->pick);
    *bet = (struct bet){pick, followers->round, grade};
}

/* Its first place in the ring is no bet on any node, but keeps it in memory. */
static struct pick *add_pick(struct followers *followers, const struct round_verdict *verdict)
{
    struct pick *pick = id_table_add(followers->picks, verdict->file,
                                     sizeof *pick + followers->count * sizeof(struct stake));
    pick->reads = verdict->reads;
    pick->next_bet = READS_MIN;
    pick->reads_before = followers->reads_before;
    pick->stake_count = followers->count;
    add_bet(followers, pick, GRADES);
    return pick;
}

/* By its share of all reads, taken a standard deviation low. */
static unsigned grade_of(const struct followers *followers, const struct pick *pick)
{
    double reads = (double)pick->reads - sqrt((double)pick->reads);
    return (unsigned)fmin(log2((double)(followers->reads - pick->reads_before) / reads),
                          GRADES - 1);
}

/* What holds for files of a lower grade holds all the more for this one. */
static double chance_of(const struct follower *follower, unsigned grade)
{
    double chance = 0;
    for (; grade < GRADES; grade++)
        chance = fmax(chance, follower->won[grade] / (follower->made[grade] + 1));
    return chance;
}

void followers_consider(struct followers *followers, struct round *round, uint32_t index, bool top)
{
    const struct round_file *file = &round->input->files[index];
    struct pick *pick = id_table_find(followers->picks, file->file);
    if (!pick && top)
        pick = add_pick(followers, &round->plan->verdicts[index]);
    if (!pick || pick->rewritten || pick->reads < pick->next_bet)
        return;
    pick->next_bet = 2 * pick->reads;
    unsigned grade = grade_of(followers, pick);
    if (pick->grades & 1U << grade)
        return;
    if (!pick->grades)
        pick->first_round = followers->round;
    pick->grades |= 1U << grade;
    add_bet(followers, pick, grade);
    for (unsigned place = 0; place < pick->stake_count; place++) {
        const struct follower *follower = &followers->list[place];
        const struct topology_node *node = topology_find(round->input->topology, follower->node);
        struct stake *stake = &pick->stakes[place];
        if (!node || stake->read || round_file_reads_at(file, node->id) ||
            (!stake->planned && round_file_held_by(file, node->id)))
            continue;
        stake->open |= 1U << grade;
        double chance = chance_of(follower, grade);
        if (chance >= CHANCE_MIN && !stake->planned &&
            round_hops_to_copy(round, index, node) > HOPS_SITE)
            stake->planned = round_add_copy(
                round, index,
                (struct round_copy){.node = node->id, .cause = CAUSE_PLAN, .score = chance});
    }
}
