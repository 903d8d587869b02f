#include "replicator/policy/tree/program.h"

#include "tests/unit/policy_fixture.h"

#define MOST 11

enum {
    ROOT,
    V,
    A,
    B
};

static const struct tree_vertex example[] = {
    [V] = {ROOT, 1, 7, .reads = 1, .storage = 20, .qos = 9},
    [A] = {V, 1, INFINITY, .reads = 2, .storage = 3, .qos = 9},
    [B] = {V, 1, INFINITY, .reads = 6, .storage = 12, .qos = 9},
};

/* Returns the copies as bits. */
static unsigned solve(const struct tree_vertex *vertices, size_t count, enum tree_method method,
                      size_t work, struct tree_result *result)
{
    bool copies[MOST];
    struct tree_solver *solver = tree_solver_new();
    *result = tree_solve(solver, &(struct tree_problem){vertices, count, method, work, 1}, copies);
    tree_solver_free(solver);
    unsigned set = 0;
    for (size_t v = 0; v < count; v++)
        set |= (unsigned)copies[v] << v;
    return set;
}

TEST(the_greedy_choice_is_not_the_optimum)
{
    struct tree_result result;
    assert_int_equal(solve(example, 4, TREE_BCHMC, 0, &result), 1 << A | 1 << B);
    assert_near(result.cost, 20);
    assert_int_equal(solve(example, 4, TREE_EXACT, SIZE_MAX, &result), 1 << B);
    assert_near(result.cost, 19);
    assert_true(result.exact);
}

TEST(each_heuristic_relieves_the_link_its_own_way)
{
    struct tree_result result;
    assert_int_equal(solve(example, 4, TREE_BCHNR, 0, &result), 1 << B);
    assert_int_equal(solve(example, 4, TREE_BCHNSC, 0, &result), 1 << A | 1 << B);
    assert_int_equal(solve(example, 4, TREE_BCHNV, 0, &result), 1 << V);
    assert_near(result.cost, 29);
    assert_int_equal(solve(example, 4, TREE_BCHNRS, 0, &result) & ~(1U << A), 1 << B);
}

TEST(past_its_work_limit_the_exact_program_gives_way)
{
    struct tree_result result;
    assert_int_equal(solve(example, 4, TREE_EXACT, 2, &result), 1 << A | 1 << B);
    assert_false(result.exact);
}

TEST(it_says_which_limit_cannot_be_met)
{
    struct tree_vertex pair[] = {[V] = {ROOT, 1, 3, .reads = 5, .qos = 0, .barred = true}};
    struct tree_result result;
    assert_int_equal(solve(pair, 2, TREE_EXACT, SIZE_MAX, &result), 0);
    assert_int_equal(result.status, TREE_QOS_UNMET);
    pair[V].qos = 1;
    assert_int_equal(solve(pair, 2, TREE_BCHMC, 0, &result), 0);
    assert_int_equal(result.status, TREE_BANDWIDTH_UNMET);
}

static size_t draw_tree(GRand *random, struct tree_vertex *vertices, bool narrow, bool bars)
{
    int count = g_rand_int_range(random, 4, MOST + 1);
    for (int v = 1; v < count; v++) {
        struct tree_vertex *vertex = &vertices[v];
        vertex->parent = g_rand_int_range(random, 0, v / 2 + 1);
        vertex->distance = g_rand_int_range(random, 1, 6);
        vertex->bandwidth = INFINITY;
        vertex->reads = g_rand_int_range(random, 0, 11);
        vertex->storage = g_rand_int_range(random, 1, 120);
        vertex->qos = g_rand_int_range(random, 0, 4) ? MOST : g_rand_int_range(random, 0, 3);
        vertex->holds = !g_rand_int_range(random, 0, 12);
        vertex->barred = bars && !g_rand_int_range(random, 0, 6);
    }
    /* The choice is hard where a link is a little too narrow for its subtree, and a copy right
     * below it too dear to be the plain way out. */
    double below[MOST] = {0};
    for (int v = count - 1; narrow && v > 0; v--) {
        bool inner = below[v] > 0;
        below[v] += vertices[v].reads;
        below[vertices[v].parent] += below[v];
        vertices[v].storage += below[v] * (inner ? 12 : 6);
        if (inner || !g_rand_int_range(random, 0, 4))
            vertices[v].bandwidth = 1 + floor(below[v] * g_rand_double_range(random, 0.3, 1));
    }
    return (size_t)count;
}

/* INFINITY if no placement meets the limits. */
static double brute_force(const struct tree_vertex *vertices, size_t count)
{
    double best = INFINITY;
    for (unsigned set = 0; set < 1U << count; set += 2) {
        bool copies[MOST] = {false}, allowed = true;
        for (size_t v = 1; v < count; v++) {
            copies[v] = set >> v & 1;
            allowed &= !copies[v] || !(vertices[v].barred || vertices[v].holds);
        }
        struct tree_result result = tree_evaluate(vertices, count, copies);
        if (allowed && result.status == TREE_PLACED)
            best = fmin(best, result.cost);
    }
    return best;
}

TEST(the_exact_program_equals_brute_force_on_a_thousand_trees)
{
    unsigned impossible = 0, beaten = 0;
    for (uint32_t seed = 0; seed < 1000; seed++) {
        g_autoptr(GRand) random = g_rand_new_with_seed(seed);
        struct tree_vertex vertices[MOST] = {0};
        bool bars = seed % 2;
        size_t count = draw_tree(random, vertices, true, bars);
        double best = brute_force(vertices, count);
        struct tree_result result;
        solve(vertices, count, TREE_EXACT, SIZE_MAX, &result);
        assert_int_equal(result.status == TREE_PLACED, isfinite(best) != 0);
        impossible += !isfinite(best);
        if (!isfinite(best))
            continue;
        assert_near(result.cost, best);

        for (enum tree_method method = TREE_BCHMC; method <= TREE_BCHNV; method++) {
            unsigned copies = solve(vertices, count, method, 0, &result);
            assert_true(result.status == TREE_PLACED ? result.cost >= best : bars && !copies);
            beaten += method == TREE_BCHMC && result.cost > best;
        }
    }
    assert_in_range(impossible, 1, 500);
    assert_in_range(beaten, 10, 1000);
}

TEST(with_no_narrow_link_the_papers_program_is_exact)
{
    for (uint32_t seed = 0; seed < 300; seed++) {
        g_autoptr(GRand) random = g_rand_new_with_seed(seed);
        struct tree_vertex vertices[MOST] = {0};
        size_t count = draw_tree(random, vertices, false, true);
        struct tree_result result;
        solve(vertices, count, TREE_BCHMC, 0, &result);
        assert_true((result.status == TREE_PLACED ? result.cost : INFINITY) ==
                    brute_force(vertices, count));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_greedy_choice_is_not_the_optimum),
        cmocka_unit_test(each_heuristic_relieves_the_link_its_own_way),
        cmocka_unit_test(past_its_work_limit_the_exact_program_gives_way),
        cmocka_unit_test(it_says_which_limit_cannot_be_met),
        cmocka_unit_test(the_exact_program_equals_brute_force_on_a_thousand_trees),
        cmocka_unit_test(with_no_narrow_link_the_papers_program_is_exact),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
