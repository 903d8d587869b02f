/* A seeded model of nodes that are promoted, restored, rolled back and cut off. Each keeps its
 * whole journal, so the truth about any two is known. They meet by the decisions of
 * metadata/history.h. */
#include <glib.h>

#include "metadata/history.h"
#include "tests/unit/unit.h"

#define NODES 4
#define STEPS 120
#define SEEDS 2000
#define JOURNAL_LIMIT 512

struct journal {
    uint64_t length;
    unsigned records[JOURNAL_LIMIT]; /* each unique */
    uint64_t terms[JOURNAL_LIMIT];   /* the id of each record's term */
};

struct disk {
    struct journal journal;
    uint64_t known_term; /* the number of the highest that it has heard of, */
    unsigned known_head; /* and whose that is */
};

struct node {
    struct disk disk, image;
    bool leads;
    unsigned followers; /* a bit for each, during this term */
};

struct world {
    GRand *random;
    struct node nodes[NODES];
    struct journal backup;
    GArray *terms; /* struct term, by id less 1 */
    unsigned last_record;
    unsigned yields, divergences;
};

static bool find_term(void *context, uint64_t id, struct term *term)
{
    const struct world *world = context;
    *term = g_array_index(world->terms, struct term, id - 1);
    return true;
}

static struct stamp end_of(const struct journal *journal)
{
    return (struct stamp){journal->length ? journal->terms[journal->length - 1] : 0,
                          journal->length};
}

static struct term last_term(struct world *world, const struct journal *journal)
{
    struct term term = {0};
    if (journal->length)
        find_term(world, end_of(journal).term, &term);
    return term;
}

static void append(struct world *world, struct journal *journal, uint64_t term)
{
    assert_true(journal->length < JOURNAL_LIMIT);
    journal->terms[journal->length] = term;
    journal->records[journal->length++] = ++world->last_record;
}

static void open_term(struct world *world, unsigned id, enum origin origin)
{
    struct node *node = &world->nodes[id];
    struct journal *journal = &node->disk.journal;
    uint64_t number = MAX(node->disk.known_term, last_term(world, journal).number) +
                      (origin == ORIGIN_RESTART ? 1 : PROMOTION_LEAP + id);
    struct term term = {world->terms->len + 1, end_of(journal).term, journal->length + 1, number,
                        origin};
    g_array_append_val(world->terms, term);
    append(world, journal, term.id);
    node->disk.known_term = number;
    node->disk.known_head = id;
    node->leads = true;
    node->followers = 0;
}

static void start(struct world *world, unsigned id)
{
    world->nodes[id].leads = false;
    if (world->nodes[id].disk.known_head == id)
        open_term(world, id, ORIGIN_RESTART);
}

static uint64_t common_length(const struct journal *a, const struct journal *b)
{
    uint64_t length = 0;
    while (length < MIN(a->length, b->length) && a->records[length] == b->records[length])
        length++;
    return length;
}

static struct fork compare_and_check(struct world *world, const struct journal *ours,
                                     const struct journal *theirs)
{
    struct term_source terms = {find_term, world};
    struct fork fork = history_compare(terms, end_of(ours), end_of(theirs));
    uint64_t common = common_length(ours, theirs);
    assert_int_equal(fork.position, common);
    assert_int_equal(fork.kinship, common == ours->length     ? KINSHIP_BEHIND
                                   : common == theirs->length ? KINSHIP_AHEAD
                                                              : KINSHIP_DIVERGED);
    uint64_t position = g_rand_int_range(world->random, 1, ours->length + 1);
    assert_int_equal(history_contains(terms, end_of(theirs),
                                      (struct stamp){ours->terms[position - 1], position}),
                     position <= common);
    return fork;
}

static bool was_decided(struct world *world, const struct journal *journal, uint64_t fork)
{
    for (uint64_t position = fork + 1; position <= journal->length; position++) {
        struct term term;
        find_term(world, journal->terms[position - 1], &term);
        if (term.first > fork && term.origin != ORIGIN_RESTART)
            return true;
    }
    return false;
}

/* Both leave with the higher of the heads that they know. */
static void greet(struct world *world, unsigned id, unsigned other)
{
    struct disk *ours = &world->nodes[id].disk, *theirs = &world->nodes[other].disk;
    if (theirs->known_term < ours->known_term ||
        (theirs->known_term == ours->known_term && theirs->known_head <= ours->known_head))
        return;
    ours->known_term = theirs->known_term;
    ours->known_head = theirs->known_head;
    if (ours->known_head == id &&
        last_term(world, &theirs->journal).number > last_term(world, &ours->journal).number)
        ours->journal = theirs->journal;
    start(world, id);
}

static void meet(struct world *world, unsigned head_id, unsigned member_id)
{
    struct node *head = &world->nodes[head_id], *member = &world->nodes[member_id];
    greet(world, head_id, member_id);
    greet(world, member_id, head_id);
    if (!head->leads || head_id == member_id || member->disk.known_head != head_id)
        return;
    struct journal *ours = &head->disk.journal, *theirs = &member->disk.journal;
    struct meeting meeting = {
        .fork = compare_and_check(world, ours, theirs),
        .head = end_of(ours),
        .member = end_of(theirs),
        .head_term = last_term(world, ours).number,
        .member_term = last_term(world, theirs).number,
        .head_is_followed = head->followers & ~(1U << member_id),
    };
    bool yields = history_head_yields(&meeting),
         member_has_more = meeting.fork.position < theirs->length;
    world->divergences += member_has_more;
    if (!member_has_more || was_decided(world, ours, meeting.fork.position))
        assert_false(yields);
    else if (!meeting.head_is_followed || theirs->length > ours->length)
        assert_true(yields);

    if (yields) {
        world->yields++;
        *ours = *theirs;
        open_term(world, head_id, ORIGIN_ROLLBACK);
    } else {
        *theirs = *ours;
        head->followers |= 1U << member_id;
    }
}

static void step(struct world *world)
{
    unsigned id = g_rand_int_range(world->random, 0, NODES),
             choice = g_rand_int_range(world->random, 0, 100);
    struct node *node = &world->nodes[id];
    if (choice < 40) {
        meet(world, id, g_rand_int_range(world->random, 0, NODES));
    } else if (choice < 75) {
        if (node->leads)
            append(world, &node->disk.journal, end_of(&node->disk.journal).term);
    } else if (choice < 82) {
        start(world, id);
    } else if (choice < 88) {
        node->image = node->disk;
    } else if (choice < 94) {
        node->disk = node->image;
        start(world, id);
    } else if (choice < 97) {
        open_term(world, id, ORIGIN_PROMOTE);
    } else if (choice < 99) {
        world->backup = node->disk.journal;
    } else {
        node->disk.journal = world->backup;
        open_term(world, id, ORIGIN_RESTORE);
    }
}

TEST(histories_are_told_apart_and_end_as_one)
{
    unsigned yields = 0, divergences = 0;
    for (unsigned seed = 1; seed <= SEEDS; seed++) {
        g_autoptr(GRand) random = g_rand_new_with_seed(seed);
        g_autoptr(GArray) terms = g_array_new(false, false, sizeof(struct term));
        g_autofree struct world *world = g_new0(struct world, 1);
        world->random = random;
        world->terms = terms;
        start(world, 0);
        world->backup = world->nodes[0].disk.journal;
        for (unsigned id = 0; id < NODES; id++)
            world->nodes[id].image = world->nodes[id].disk = world->nodes[0].disk;
        for (unsigned i = 0; i < STEPS; i++)
            step(world);

        for (unsigned round = 0; round < 4 * NODES * NODES; round++)
            meet(world, round / NODES % NODES, round % NODES);
        unsigned heads = 0;
        for (const struct node *node = world->nodes; node < world->nodes + NODES; node++) {
            heads += node->leads;
            assert_int_equal(node->disk.journal.length, world->nodes->disk.journal.length);
            assert_int_equal(common_length(&node->disk.journal, &world->nodes->disk.journal),
                             node->disk.journal.length);
        }
        assert_int_equal(heads, 1);
        yields += world->yields;
        divergences += world->divergences;
    }
    assert_in_range(yields, SEEDS / 20, divergences / 2);
}

static bool find_own_parent(void *context G_GNUC_UNUSED, uint64_t id, struct term *term)
{
    *term = (struct term){.id = id, .parent = id, .first = 5};
    return true;
}

TEST(terms_that_make_a_loop_are_unrelated)
{
    struct term_source terms = {find_own_parent, NULL};
    assert_int_equal(history_compare(terms, (struct stamp){1, 9}, (struct stamp){2, 9}).kinship,
                     KINSHIP_UNKNOWN);
    assert_false(history_contains(terms, (struct stamp){1, 9}, (struct stamp){1, 2}));
}

TEST(a_head_from_before_terms_had_ids_yields_unless_it_has_leapt)
{
    struct meeting meeting = {
        .fork.kinship = KINSHIP_UNKNOWN, .member = {7, 90}, .head_term = 9, .member_term = 5};
    assert_true(history_head_yields(&meeting));
    meeting.head_term += PROMOTION_LEAP;
    assert_false(history_head_yields(&meeting));
    assert_false(history_head_yields(&(struct meeting){.fork.kinship = KINSHIP_UNKNOWN}));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(histories_are_told_apart_and_end_as_one),
        cmocka_unit_test(terms_that_make_a_loop_are_unrelated),
        cmocka_unit_test(a_head_from_before_terms_had_ids_yields_unless_it_has_leapt),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
