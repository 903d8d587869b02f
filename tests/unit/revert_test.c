/* The books that a revert keeps on the versions that it abandons. */
#include "metadata/tables/abandoned.h"
#include "tests/unit/machine.h"

/* A holds `old`. B and C hold `later`, and are down. */
struct story {
    uint64_t inode;
    struct version old, later;
};

static struct version write_as(struct machine *machine, uint32_t node, const char *content)
{
    struct inode file = inode_at(machine, "/f");
    assert_int_equal(commit(machine, node, file.number, file.version, content), 0);
    return version_after(file.version, content);
}

static struct story begin(struct machine *machine)
{
    struct story story = {.inode = make(machine, A, "/f", S_IFREG)};
    story.old = write_as(machine, A, "old");
    assert_int_equal(APPLY(A, HELD, .held = {story.inode, story.old}), 0);
    story.later = write_as(machine, B, "later");
    for (uint32_t node = B; node <= C; node++) {
        assert_int_equal(APPLY(node, HELD, .held = {story.inode, story.later}), 0);
        assert_int_equal(set_state(machine, node, MEMBER_DOWN), 0);
    }
    return story;
}

static void raise_level(struct machine *machine)
{
    assert_int_equal(APPLY(A, LEVEL, .level = {2, 77, ORIGIN_LEVEL}), 0);
}

static int revert(struct machine *machine, const struct story *story)
{
    uint64_t current = inode_at(machine, "/f").version.number;
    return APPLY(A, REVERT, .revert = {story->inode, current, story->old, .keep = true});
}

static int keep(struct machine *machine, uint32_t node, uint64_t inode, struct version version)
{
    return APPLY(node, COMMIT, .deferred = true,
                 .commit = {.inode = inode, .version = version, .whole = true, .abandoned = true});
}

static unsigned count_abandoned(struct machine *machine)
{
    g_autoptr(GArray) list = abandoned_list(&machine->view, 0);
    return list->len;
}

MACHINE_TEST(a_revert_needs_the_level_and_the_copies_that_it_was_planned_for)
{
    struct story story = begin(machine);
    assert_int_equal(revert(machine, &story), -EINVAL);
    raise_level(machine);
    assert_int_equal(APPLY(A, REVERT, .revert = {story.inode, story.later.number, story.old}),
                     -ESTALE);
    set_state(machine, C, MEMBER_UP);
    assert_int_equal(revert(machine, &story), -ESTALE);
    set_state(machine, C, MEMBER_DOWN);
    assert_int_equal(APPLY(A, HELD, .held = {story.inode, .gone = true}), 0);
    assert_int_equal(revert(machine, &story), -ESTALE);
    assert_content(machine, "/f", "later");
    assert_int_equal(count_abandoned(machine), 0);
}

MACHINE_TEST(an_abandoned_version_counts_for_no_other)
{
    raise_level(machine);
    struct story story = begin(machine);
    assert_int_equal(revert(machine, &story), 0);
    assert_content(machine, "/f", "old");
    assert_int_equal(APPLY(B, HELD, .held = {story.inode, story.later}), 0);
    struct copies copies;
    copies_get(&machine->view, story.inode, &copies);
    assert_int_equal(copies_holding(&copies, story.old.number), 1);
    assert_int_equal(copies.peak.holders, 1);
    assert_false(abandoned_is_on(&machine->view, story.inode, A));
    assert_true(abandoned_is_on(&machine->view, story.inode, B));
    assert_true(abandoned_is_on(&machine->view, story.inode, C));
}

MACHINE_TEST(only_the_first_holder_makes_a_conflict_file)
{
    raise_level(machine);
    struct story story = begin(machine);
    assert_int_equal(keep(machine, B, story.inode, story.later), -ESTALE);
    assert_int_equal(revert(machine, &story), 0);
    assert_int_equal(keep(machine, B, story.inode, version_after(story.old, "other")), -ESTALE);
    assert_int_equal(keep(machine, B, story.inode, story.later), 0);
    assert_int_equal(keep(machine, B, story.inode, story.later), -ESTALE);
    assert_int_equal(keep(machine, C, story.inode, story.later), -ESTALE);
    assert_content(machine, "/f", "old");
    assert_content(machine, "/f.conflict-b-1", "later");
    assert_false(exists(machine, "/f.conflict-b-2") || exists(machine, "/f.conflict-c-1"));
}

MACHINE_TEST(a_version_in_between_is_noted_too)
{
    raise_level(machine);
    struct story story = begin(machine);
    struct version newest = write_as(machine, A, "newest");
    assert_int_equal(revert(machine, &story), 0);
    assert_true(abandoned_is_on(&machine->view, story.inode, A));
    assert_int_equal(keep(machine, B, story.inode, story.later), 0);
    assert_int_equal(keep(machine, A, story.inode, newest), 0);
    assert_content(machine, "/f.conflict-b-1", "later");
    assert_content(machine, "/f.conflict-a-1", "newest");
}

MACHINE_TEST(a_note_goes_with_its_last_node)
{
    raise_level(machine);
    struct story story = begin(machine);
    assert_int_equal(revert(machine, &story), 0);
    assert_int_equal(set_state(machine, B, MEMBER_REMOVED), 0);
    assert_false(abandoned_is_on(&machine->view, story.inode, B));
    assert_true(abandoned_is_on(&machine->view, story.inode, C));
    assert_int_equal(set_state(machine, C, MEMBER_REMOVED), 0);
    assert_int_equal(count_abandoned(machine), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        machine_test(a_revert_needs_the_level_and_the_copies_that_it_was_planned_for),
        machine_test(an_abandoned_version_counts_for_no_other),
        machine_test(only_the_first_holder_makes_a_conflict_file),
        machine_test(a_version_in_between_is_noted_too),
        machine_test(a_note_goes_with_its_last_node),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
