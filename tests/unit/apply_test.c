#include "tests/unit/machine.h"

static int rename_path(struct machine *machine, const char *from, const char *to)
{
    return APPLY(A, RENAME, .rename.from = place_at(machine, from),
                 .rename.to = place_at(machine, to));
}

static int remove_path(struct machine *machine, uint32_t node, const char *path)
{
    return APPLY(node, REMOVE,
                 .remove = {place_at(machine, path), S_ISDIR(inode_at(machine, path).mode)});
}

MACHINE_TEST(a_repeated_record_is_applied_once_and_keeps_its_result)
{
    struct record create = {.type = RECORD_CREATE,
                            .sequence = 7,
                            .create = {place_at(machine, "/f"), 50, S_IFREG, 0, 0, 0, {0}}};
    assert_int_equal(apply(machine, B, create), 0);
    assert_int_equal(remove_path(machine, A, "/f"), 0);
    assert_int_equal(apply(machine, B, create), -EALREADY);
    assert_false(exists(machine, "/f"));
    assert_int_equal(member_record_status(&machine->view, B, STREAM_MOUNT, 7), 0);

    assert_int_equal(APPLY(B, REMOVE, .sequence = 8, .remove.place = place_at(machine, "/f")),
                     -ENOENT);
    assert_int_equal(member_record_status(&machine->view, B, STREAM_MOUNT, 8), -ENOENT);
}

MACHINE_TEST(a_directory_cannot_move_into_itself)
{
    make(machine, A, "/x", S_IFDIR);
    make(machine, A, "/y", S_IFDIR);
    assert_int_equal(rename_path(machine, "/x", "/y/x"), 0);
    assert_int_equal(rename_path(machine, "/y", "/y/x/y"), -EINVAL);
    assert_int_equal(inode_at(machine, "/").links, 3);
    assert_int_equal(inode_at(machine, "/y").links, 3);
}

MACHINE_TEST(a_file_keeps_a_true_path_as_its_links_come_and_go)
{
    make(machine, A, "/d", S_IFDIR);
    uint64_t file = make(machine, A, "/first", S_IFREG);
    assert_int_equal(APPLY(A, LINK, .link = {place_at(machine, "/d/second"), file}), 0);
    assert_true(inode_at(machine, "/first").scattered);
    assert_int_equal(remove_path(machine, A, "/first"), 0);
    g_autofree char *path = inode_path(&machine->view, file);
    assert_string_equal(path, "/d/second");
    assert_false(inode_at(machine, path).scattered);
}

MACHINE_TEST(a_term_starts_inode_numbers_that_no_earlier_one_used)
{
    struct member member;
    assert_int_equal(APPLY(A, TERM, .term.number = 5), 0);
    assert_int_equal(APPLY(B, TERM, .term.number = 5), -ESTALE);
    assert_int_equal(APPLY(B, RANGE), 0);
    member_get(&machine->view, B, &member);
    assert_int_equal(member.first_inode >> INODE_COUNT_BITS, 5);
}

MACHINE_TEST(a_claim_refuses_others_and_is_recalled_by_their_attempt)
{
    uint64_t directory = make(machine, A, "/d", S_IFDIR);
    make(machine, A, "/d/f", S_IFREG);
    assert_int_equal(APPLY(B, CLAIM, .claim = {77, directory, 0}), 0);
    assert_int_equal(remove_path(machine, C, "/d/f"), -EAGAIN);
    assert_int_equal(APPLY(C, TOKEN, .token = {inode_at(machine, "/d/f").number, true}), -EAGAIN);
    struct claim claim;
    assert_true(claim_get(&machine->view, 77, &claim));
    assert_int_equal(claim.recalled, directory);
    assert_int_equal(APPLY(B, RELEASE, .claim.id = 77), 0);
    assert_int_equal(remove_path(machine, C, "/d/f"), 0);
}

MACHINE_TEST(a_claim_on_a_tree_passes_by_what_others_have)
{
    uint64_t top = make(machine, A, "/t", S_IFDIR), theirs = make(machine, A, "/t/theirs", S_IFDIR);
    make(machine, A, "/t/free", S_IFDIR);
    make(machine, A, "/t/free/deep", S_IFDIR);
    assert_int_equal(APPLY(C, CLAIM, .claim = {1, theirs, 0}), 0);
    assert_int_equal(APPLY(B, CLAIM, .claim = {2, top, top}), 0);
    assert_int_equal(inode_at(machine, "/t/free/deep").claim, 2);
    assert_int_equal(inode_at(machine, "/t/theirs").claim, 1);
}

MACHINE_TEST(a_token_goes_to_the_node_that_asked_when_its_holder_is_fenced)
{
    uint64_t file = make(machine, A, "/f", S_IFREG);
    struct lock lock = {.owner = 1, .kind = LOCK_EXCLUSIVE, .last = 9};
    assert_int_equal(APPLY(B, TOKEN, .token = {file, true}), 0);
    assert_int_equal(APPLY(B, LOCK, .lock = {file, lock}), 0);
    assert_int_equal(APPLY(C, TOKEN, .token = {file, true}), -EAGAIN);
    assert_int_equal(APPLY(C, LOCK, .lock = {file, lock}), -ENOLCK);
    assert_int_equal(set_state(machine, B, MEMBER_DOWN), 0);
    assert_int_equal(APPLY(C, LOCK, .lock = {file, lock}), 0);
    assert_int_equal(APPLY(B, LOCK, .deferred = true, .lock = {file, lock}), -ENOLCK);
}

MACHINE_TEST(a_late_commit_counts_if_it_hurts_nobody)
{
    uint64_t file = make(machine, A, "/f", S_IFREG);
    assert_int_equal(commit(machine, B, file, inode_at(machine, "/f").version, "late"), 0);
    assert_content(machine, "/f", "late");
}

MACHINE_TEST(a_run_of_late_commits_on_a_changed_file_becomes_one_conflict_copy)
{
    uint64_t file = make(machine, A, "/f", S_IFREG);
    struct version base = inode_at(machine, "/f").version;
    assert_int_equal(commit(machine, C, file, base, "theirs"), 0);
    assert_int_equal(commit(machine, B, file, base, "one"), 0);
    assert_int_equal(commit(machine, B, file, version_after(base, "one"), "two"), 0);
    assert_content(machine, "/f", "theirs");
    assert_content(machine, "/f.conflict-b-1", "two");
    assert_false(exists(machine, "/f.conflict-b-2"));
    assert_int_equal(machine->effects.conflict_copies->len, 2);
}

MACHINE_TEST(a_late_commit_never_lands_under_the_token_of_another)
{
    uint64_t file = make(machine, A, "/f", S_IFREG);
    assert_int_equal(APPLY(C, TOKEN, .token = {file, true}), 0);
    assert_int_equal(commit(machine, B, file, inode_at(machine, "/f").version, "late"), 0);
    assert_int_equal(inode_at(machine, "/f").version.size, 0);
    assert_content(machine, "/f.conflict-b-1", "late");
}

MACHINE_TEST(a_late_commit_never_lands_under_the_lock_of_another)
{
    uint64_t file = make(machine, A, "/f", S_IFREG);
    struct lock lock = {.owner = 1, .kind = LOCK_SHARED, .last = 9};
    assert_int_equal(APPLY(C, CLAIM, .claim = {77, ROOT_INODE, 0}), 0);
    assert_int_equal(APPLY(C, LOCK, .lock = {file, lock}), 0);
    assert_int_equal(APPLY(C, RELEASE, .claim.id = 77), 0);
    assert_int_equal(commit(machine, B, file, inode_at(machine, "/f").version, "late"), 0);
    assert_int_equal(inode_at(machine, "/f").version.size, 0);
    assert_content(machine, "/f.conflict-b-1", "late");
}

MACHINE_TEST(late_changes_in_a_removed_directory_go_to_lost_and_found)
{
    make(machine, A, "/d", S_IFDIR);
    uint64_t file = make(machine, A, "/d/old", S_IFREG);
    struct version base = inode_at(machine, "/d/old").version;
    struct place place = place_at(machine, "/d/new");
    assert_int_equal(remove_path(machine, A, "/d/old"), 0);
    assert_int_equal(remove_path(machine, A, "/d"), 0);
    assert_int_equal(
        APPLY(B, CREATE, .deferred = true, .create = {place, 50, S_IFREG, 0, 0, 0, {0}}), 0);
    assert_int_equal(commit(machine, B, file, base, "late"), 0);
    assert_int_equal(inode_at(machine, "/lost+found/new.conflict-b-1").number, 50);
    assert_content(machine, "/lost+found/old.conflict-b-1", "late");
}

MACHINE_TEST(a_lost_and_found_that_a_user_made_gets_nothing)
{
    make(machine, A, "/d", S_IFDIR);
    struct place first = place_at(machine, "/d/first"), second = place_at(machine, "/d/second");
    assert_int_equal(remove_path(machine, A, "/d"), 0);
    uint64_t theirs = make(machine, A, "/lost+found", S_IFDIR);
    assert_int_equal(
        APPLY(A, ATTRIBUTES, .attributes = {.inode = theirs, .which = ATTRIBUTE_UID, .uid = 1000}),
        0);
    assert_int_equal(APPLY(B, CREATE, .deferred = true,
                           .create = {.place = first, .inode = 50, .mode = S_IFREG}),
                     0);
    assert_int_equal(APPLY(B, CREATE, .deferred = true,
                           .create = {.place = second, .inode = 51, .mode = S_IFREG}),
                     0);
    assert_int_equal(inode_at(machine, "/lost+found-2/first.conflict-b-1").number, 50);
    assert_int_equal(inode_at(machine, "/lost+found-2/second.conflict-b-1").number, 51);
}

MACHINE_TEST(a_late_removal_or_rename_spares_what_its_author_never_saw)
{
    uint64_t file = make(machine, A, "/f", S_IFREG), other = make(machine, A, "/new", S_IFREG);
    struct place seen = place_at(machine, "/f");
    assert_int_equal(commit(machine, C, file, inode_at(machine, "/f").version, "newer"), 0);
    assert_int_equal(APPLY(B, REMOVE, .deferred = true, .remove.place = seen), -ESTALE);
    assert_int_equal(APPLY(B, RENAME, .deferred = true, .rename.from = place_at(machine, "/new"),
                           .rename.to = seen),
                     0);
    assert_content(machine, "/f", "newer");
    assert_int_equal(inode_at(machine, "/f.conflict-b-1").number, other);
    g_autoptr(GArray) conflicts = conflict_list(&machine->view);
    assert_int_equal(conflicts->len, 2);
}

MACHINE_TEST(an_orphan_is_freed_only_once_every_mount_that_is_up_has_closed_it)
{
    uint64_t file = make(machine, A, "/f", S_IFREG);
    g_autoptr(GByteArray) open = g_byte_array_new();
    encode_number(open, file);
    assert_int_equal(remove_path(machine, A, "/f"), 0);
    assert_int_equal(APPLY(A, CLOSED, .closed.position = 1000), 0);
    assert_int_equal(APPLY(B, CLOSED, .closed = {1000, slice_of_array(open)}), 0);
    assert_int_equal(set_state(machine, C, MEMBER_DOWN), 0);
    assert_int_equal(APPLY(A, FREE, .free.inode = file), -EBUSY);
    assert_int_equal(APPLY(B, CLOSED, .closed.position = 1000), 0);
    assert_int_equal(APPLY(A, FREE, .free.inode = file), 0);
    assert_int_equal(g_array_index(machine->effects.freed, uint64_t, 0), file);
}

MACHINE_TEST(a_primary_is_demoted_only_after_its_replacement_holds_the_file)
{
    uint64_t file = make(machine, A, "/f", S_IFREG);
    assert_int_equal(APPLY(A, PLACE, .place = {file, B, ROLE_PRIMARY, 0}), 0);
    assert_int_equal(APPLY(A, PLACE, .place = {file, A, ROLE_ORDINARY, 1}), -EBUSY);
    assert_int_equal(APPLY(B, HELD, .held = {file, inode_at(machine, "/f").version, false}), 0);
    assert_int_equal(APPLY(A, PLACE, .place = {file, A, ROLE_ORDINARY, 1}), 0);
}

/* Against a model that keeps the kind of lock for each byte and owner. */
MACHINE_TEST(locks_split_and_merge_like_a_lock_for_each_byte)
{
    enum {
        BYTES = 24,
        OWNERS = 3
    };
    enum lock_kind model[OWNERS][BYTES] = {{LOCK_NONE}};
    g_autoptr(GRand) random = g_rand_new_with_seed(1);
    uint64_t file = make(machine, A, "/f", S_IFREG);
    assert_int_equal(APPLY(A, TOKEN, .token = {file, true}), 0);
    for (int step = 0; step < 5000; step++) {
        struct lock lock = {.owner = g_rand_int_range(random, 0, OWNERS),
                            .kind = g_rand_int_range(random, 0, 3),
                            .first = g_rand_int_range(random, 0, BYTES)};
        lock.last = g_rand_int_range(random, lock.first, BYTES);
        bool refused = false;
        for (uint64_t owner = 0; owner < OWNERS; owner++)
            for (uint64_t byte = lock.first; byte <= lock.last; byte++)
                refused |= owner != lock.owner && model[owner][byte] + lock.kind > LOCK_EXCLUSIVE;
        assert_int_equal(APPLY(A, LOCK, .lock = {file, lock}), refused ? -EAGAIN : 0);
        for (uint64_t byte = lock.first; byte <= lock.last && !refused; byte++)
            model[lock.owner][byte] = lock.kind;
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        machine_test(a_repeated_record_is_applied_once_and_keeps_its_result),
        machine_test(a_directory_cannot_move_into_itself),
        machine_test(a_file_keeps_a_true_path_as_its_links_come_and_go),
        machine_test(a_term_starts_inode_numbers_that_no_earlier_one_used),
        machine_test(a_claim_refuses_others_and_is_recalled_by_their_attempt),
        machine_test(a_claim_on_a_tree_passes_by_what_others_have),
        machine_test(a_token_goes_to_the_node_that_asked_when_its_holder_is_fenced),
        machine_test(a_late_commit_counts_if_it_hurts_nobody),
        machine_test(a_run_of_late_commits_on_a_changed_file_becomes_one_conflict_copy),
        machine_test(a_late_commit_never_lands_under_the_token_of_another),
        machine_test(a_late_commit_never_lands_under_the_lock_of_another),
        machine_test(late_changes_in_a_removed_directory_go_to_lost_and_found),
        machine_test(a_lost_and_found_that_a_user_made_gets_nothing),
        machine_test(a_late_removal_or_rename_spares_what_its_author_never_saw),
        machine_test(an_orphan_is_freed_only_once_every_mount_that_is_up_has_closed_it),
        machine_test(a_primary_is_demoted_only_after_its_replacement_holds_the_file),
        machine_test(locks_split_and_merge_like_a_lock_for_each_byte),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
