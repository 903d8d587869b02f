/* Two mirrors share a random past and then make random changes of their own. The loser's plan is
 * applied to the winner, by the real code, from two points of its history and in either order. */
#include <inttypes.h>

#include "common/order.h"
#include "metadata/journal/batch.h"
#include "metadata/journal/merge_plan.h"
#include "metadata/tables/terms.h"
#include "tests/unit/machine.h"

#define SEEDS 400

static char *random_path(struct machine *machine, GRand *random)
{
    g_autoptr(GString) path = g_string_new(NULL);
    struct inode inode;
    do
        g_string_append_printf(path, "/%c", 'a' + g_rand_int_range(random, 0, 4));
    while (inode_resolve(&machine->view, path->str, &inode) && S_ISDIR(inode.mode) &&
           g_rand_int_range(random, 0, 4) > 0);
    return g_strdup(path->str);
}

static void write_anew(struct machine *machine, uint64_t number, GRand *random)
{
    struct inode file;
    inode_get(&machine->view, number, &file);
    g_autofree char *content = g_strdup_printf("%u %u", g_rand_int(random), g_rand_int(random));
    assert_int_equal(commit(machine, A, number, file.version, content), 0);
}

/* Some of these are refused, as they would be to a user. */
static void change(struct machine *machine, GRand *random)
{
    g_autofree char *path = random_path(machine, random), *other = random_path(machine, random);
    struct place place = place_at(machine, path);
    struct inode inode;
    unsigned choice = g_rand_int_range(random, 0, 10);
    if (!inode_resolve(&machine->view, path, &inode)) {
        uint64_t number = make(machine, A, path, choice < 3 ? S_IFDIR : S_IFREG);
        if (choice >= 3)
            write_anew(machine, number, random);
    } else if (choice < 4 && S_ISREG(inode.mode)) {
        write_anew(machine, inode.number, random);
    } else if (choice < 7) {
        APPLY(A, RENAME, .rename = {place, place_at(machine, other)});
    } else if (choice < 8) {
        APPLY(A, LINK, .link = {place_at(machine, other), inode.number});
    } else {
        APPLY(A, REMOVE, .remove = {place, S_ISDIR(inode.mode)});
    }
}

static void change_often(struct machine *machine, unsigned seed, unsigned most)
{
    g_autoptr(GRand) random = g_rand_new_with_seed(seed);
    for (unsigned count = g_rand_int_range(random, 0, most); count > 0; count--)
        change(machine, random);
}

static struct machine *machine_with_past(unsigned seed)
{
    struct machine *machine;
    machine_start((void **)&machine);
    assert_int_equal(APPLY(A, LEVEL, .level = {2, 100, ORIGIN_LEVEL}), 0);
    change_often(machine, seed, 40);
    return machine;
}

struct listing {
    struct view *view;
    GString *path;
    GHashTable *contents; /* path -> root in hex, or "/" for a directory */
    unsigned names;
};

static bool count_entry(const struct entry *entry, void *context)
{
    struct listing *listing = context;
    struct inode inode;
    assert_true(inode_get(listing->view, entry->inode, &inode) && inode.links > 0);
    assert_true(listing->path->len < 1000);
    size_t length = listing->path->len;
    g_string_append_len(g_string_append_c(listing->path, '/'), entry->name.data,
                        entry->name.length);
    g_hash_table_insert(listing->contents, g_strdup(listing->path->str),
                        S_ISDIR(inode.mode)
                            ? g_strdup("/")
                            : g_strdup_printf("%" PRIx64, content_mark(&(struct version){
                                                              .root = inode.version.root})));
    if (S_ISDIR(inode.mode))
        directory_scan(listing->view, inode.number, (struct slice){0}, count_entry, listing);
    g_string_truncate(listing->path, length);
    return true;
}

/* It also checks that every link that an inode counts can be reached from the root. */
static GHashTable *list_tree(struct machine *machine)
{
    g_autoptr(GString) path = g_string_new(NULL);
    struct listing listing = {.view = &machine->view,
                              .path = path,
                              .contents =
                                  g_hash_table_new_full(g_str_hash, g_str_equal, g_free, g_free)};
    directory_scan(&machine->view, ROOT_INODE, (struct slice){0}, count_entry, &listing);
    for (struct inode inode = {.number = ROOT_INODE};
         inode_next(&machine->view, inode.number, &inode);)
        listing.names += S_ISDIR(inode.mode) ? inode.links > 0 : inode.links;
    assert_int_equal(listing.names, g_hash_table_size(listing.contents));
    return listing.contents;
}

static GByteArray *plan_against(struct machine *loser, struct machine *winner, uint64_t fork)
{
    g_autoptr(GArray) absent = g_array_new(false, false, sizeof(uint64_t));
    for (struct inode theirs = {0}, ours; inode_next(&winner->view, theirs.number, &theirs);)
        if (!inode_get(&loser->view, theirs.number, &ours) || ours.links == 0)
            g_array_append_val(absent, theirs.number);
    GByteArray *plan = g_byte_array_new();
    auto_lineage struct lineage lineage = lineage_read(&loser->view);
    merge_plan_make(&loser->view, &lineage, A, fork, absent, plan);
    return plan;
}

/* As the merger does, on a node that holds every file. */
static void replay(struct machine *machine, uint32_t node, const GByteArray *plan)
{
    g_autoptr(GArray) waiting = g_array_new(false, false, sizeof(struct record));
    g_autoptr(GArray) absent = g_array_new(false, false, sizeof(uint64_t));
    struct record record;
    for (struct slice rest = slice_of_array(plan), bytes; batch_next(&rest, &bytes);) {
        assert_true(record_decode(bytes, &record));
        if (record.type == RECORD_LOST_HISTORY)
            assert_int_equal(apply(machine, node, record), 0);
        else if (record.type == RECORD_MERGE)
            g_array_append_val(waiting, record);
        else if (record.type == RECORD_FREE)
            g_array_append_val(absent, record.free.inode);
    }
    for (bool insist = false; waiting->len > 0;) {
        unsigned kept = 0;
        for (unsigned i = 0; i < waiting->len; i++) {
            record = g_array_index(waiting, struct record, i);
            struct entry entry;
            entry_get(&machine->view, record.merge.directory, record.merge.name, &entry);
            record.merge.replaces =
                g_array_binary_search(absent, &entry.inode, by_number, NULL) ? entry.inode : 0;
            record.merge.extent = EXTENT_WHOLE;
            record.merge.insist = insist;
            int status = apply(machine, node, record);
            assert_true(status == 0 || (status == -EBUSY && !insist));
            if (status < 0)
                g_array_index(waiting, struct record, kept++) = record;
        }
        insist = kept == waiting->len;
        g_array_set_size(waiting, kept);
    }
}

static gboolean has_value(void *key G_GNUC_UNUSED, void *value, void *wanted)
{
    return g_str_equal(value, wanted);
}

/* Whatever content `side` has made since the fork is somewhere in `merged`. */
static void assert_kept(GHashTable *past, GHashTable *side, GHashTable *merged, unsigned seed)
{
    GHashTableIter each;
    g_hash_table_iter_init(&each, side);
    for (void *path, *content; g_hash_table_iter_next(&each, &path, &content);)
        if (!g_str_equal(content, "/") && !g_hash_table_find(past, has_value, content) &&
            !g_hash_table_find(merged, has_value, content))
            fail_msg("seed %u: the content of %s is gone", seed, (char *)path);
}

/* Content of the past stays unless one of the two deleted or overwrote it. */
static void assert_shared_kept(GHashTable *lost, GHashTable *won, GHashTable *merged, unsigned seed)
{
    GHashTableIter each;
    g_hash_table_iter_init(&each, won);
    for (void *path, *content; g_hash_table_iter_next(&each, &path, &content);)
        if (g_hash_table_find(lost, has_value, content) &&
            !g_hash_table_find(merged, has_value, content))
            fail_msg("seed %u: the content of %s is gone", seed, (char *)path);
}

static void assert_same(GHashTable *a, GHashTable *b, unsigned seed)
{
    GHashTableIter each;
    g_hash_table_iter_init(&each, b);
    for (void *path, *content; g_hash_table_iter_next(&each, &path, &content);)
        if (g_strcmp0(g_hash_table_lookup(a, path), content) != 0)
            fail_msg("seed %u: a second replay has changed %s", seed, (char *)path);
    assert_int_equal(g_hash_table_size(a), g_hash_table_size(b));
}

static void run_seed(unsigned seed)
{
    struct machine *loser = machine_with_past(seed), *winner = machine_with_past(seed),
                   *machine = winner;
    g_autoptr(GHashTable) past = list_tree(winner);
    uint64_t fork = stamp_of_end(&winner->view).position;
    assert_int_equal(
        APPLY(B, TERM, .term = {5000, 200, seed % 4 ? ORIGIN_PROMOTE : ORIGIN_RESTORE}), 0);
    winner->next_inode += 1000;
    change_often(winner, seed + SEEDS, 15);
    change_often(loser, seed + 2 * SEEDS, 15);
    g_autoptr(GByteArray) early = plan_against(loser, winner, fork);
    change_often(loser, seed + 3 * SEEDS, 15);
    g_autoptr(GHashTable) lost = list_tree(loser), won = list_tree(winner);

    if (seed % 3 == 1)
        replay(winner, C, early);
    g_autoptr(GByteArray) late = plan_against(loser, winner, fork);
    replay(winner, A, late);
    g_autoptr(GHashTable) once = list_tree(winner);
    replay(winner, B, late);
    g_autoptr(GHashTable) twice = list_tree(winner);
    if (seed % 3 == 2)
        replay(winner, C, early);
    g_autoptr(GHashTable) merged = list_tree(winner);

    assert_same(once, twice, seed);
    assert_kept(past, won, merged, seed);
    assert_kept(past, lost, merged, seed);
    assert_shared_kept(lost, won, merged, seed);
    machine_stop((void **)&loser);
    machine_stop((void **)&winner);
}

TEST(a_merge_keeps_both_sides_and_once_is_enough)
{
    for (unsigned seed = 1; seed <= SEEDS; seed++)
        run_seed(seed);
}

MACHINE_TEST(below_level_2_no_position_is_kept_and_nothing_is_merged)
{
    make(machine, A, "/file", S_IFREG);
    assert_int_equal(inode_at(machine, "/file").written_at, 0);
    assert_int_equal(APPLY(A, LOST_HISTORY), -EOPNOTSUPP);
}

MACHINE_TEST(one_term_opened_twice_gives_other_inode_numbers)
{
    struct machine *twin = machine_with_past(1);
    struct cluster ours, theirs;
    assert_int_equal(APPLY(A, LEVEL, .level = {2, 100, ORIGIN_LEVEL}), 0);
    assert_int_equal(APPLY(A, TERM, .term = {7, UINT64_C(0x1234567890abcdef)}), 0);
    assert_int_equal(
        apply(twin, A,
              (struct record){.type = RECORD_TERM, .term = {7, UINT64_C(0x1244567890abcdef)}}),
        0);
    cluster_get(&machine->view, &ours);
    cluster_get(&twin->view, &theirs);
    assert_true(theirs.next_inode - ours.next_inode > INODE_RANGE);
    assert_int_equal(theirs.next_inode >> INODE_COUNT_BITS, 7);
    machine_stop((void **)&twin);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_merge_keeps_both_sides_and_once_is_enough),
        machine_test(below_level_2_no_position_is_kept_and_nothing_is_merged),
        machine_test(one_term_opened_twice_gives_other_inode_numbers),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
