#include "metadata/db/layer.h"
#include "tests/unit/machine.h"

enum {
    KEYS = 40,
    ABSENT = -1
};

static void change_some(struct view *view, GRand *random, int *model)
{
    for (int count = g_rand_int_range(random, 0, KEYS); count > 0; count--) {
        int index = g_rand_int_range(random, 0, KEYS);
        struct key key = key_of(TABLE_TARGETS, index);
        model[index] = g_rand_boolean(random) ? ABSENT : g_rand_int_range(random, 0, 1000);
        if (model[index] == ABSENT)
            view_delete(view, &key);
        else
            view_put(view, &key, (struct slice){&model[index], sizeof *model});
    }
}

static void assert_shows(struct view *view, const int *model)
{
    struct key prefix = key_of_table(TABLE_TARGETS), at = {0};
    struct slice value;
    for (int index = 0; index < KEYS; index++) {
        struct key key = key_of(TABLE_TARGETS, index);
        assert_int_equal(view_get(view, &key, &value), model[index] != ABSENT);
        if (model[index] == ABSENT)
            continue;
        assert_true(view_next(view, &prefix, &at, &value));
        assert_int_equal(key_number(key_slice(&at), 0), index);
        assert_memory_equal(value.data, &model[index], sizeof *model);
    }
    assert_false(view_next(view, &prefix, &at, &value));
}

MACHINE_TEST(a_view_shows_scratch_over_overlay_over_mirror)
{
    g_autoptr(GRand) random = g_rand_new_with_seed(2);
    struct layer *overlay = layer_new(), *scratch = layer_new();
    int stored[KEYS], seen[KEYS];
    memset(stored, ABSENT, sizeof stored);
    for (int round = 0; round < 300; round++) {
        change_some(&machine->view, random, stored);
        memcpy(seen, stored, sizeof seen);
        struct view view = machine->view;
        view.overlay = overlay;
        view.scratch = scratch;
        change_some(&view, random, seen);
        layer_absorb(overlay, scratch, 1);
        change_some(&view, random, seen);
        assert_shows(&view, seen);

        layer_clear(scratch);
        view.applied = 1;
        assert_shows(&view, stored);
        layer_prune(overlay, 1);
    }
    layer_free(overlay);
    layer_free(scratch);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        machine_test(a_view_shows_scratch_over_overlay_over_mirror),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
