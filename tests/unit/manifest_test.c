#include "tests/unit/store_fixture.h"

static struct checksum checksum_for(uint64_t number)
{
    return checksum_of(&number, sizeof number);
}

static struct version seal(struct manifest *draft, struct replica *replica, uint64_t number)
{
    struct version version;
    assert_int_equal(manifest_seal(draft, replica, number, &version, NULL), 0);
    return version;
}

TEST(trailing_zeroes_do_not_count)
{
    uint8_t padded[300] = "abc";
    assert_true(checksum_equal(piece_of(0, padded, sizeof padded).checksum, checksum_of("abc", 3)));
    assert_true(checksum_is_zero(piece_of(0, padded + 3, 200).checksum));
}

TEST(the_root_of_one_block_is_its_checksum_and_nothing_is_stored)
{
    scratch_store struct store *store = new_store();
    auto_replica struct replica *replica = replica_open(store, INODE);
    auto_manifest struct manifest *draft = manifest_new();
    manifest_resize(draft, BLOCK_SIZE);
    manifest_set(draft, 0, checksum_for(1));
    assert_true(checksum_equal(seal(draft, replica, 2).root, checksum_for(1)));
    assert_int_equal(store_usage(store).used, 0);
}

TEST(the_largest_sparse_file_costs_next_to_nothing)
{
    scratch_store struct store *store = new_store();
    auto_replica struct replica *replica = replica_open(store, INODE);
    auto_manifest struct manifest *draft = manifest_new();
    uint64_t last = block_count(INT64_MAX) - 1;
    struct checksum checksum;
    manifest_resize(draft, INT64_MAX);
    assert_int_equal(replica_write(replica, 2, last, "end", 3, &checksum, NULL), 0);
    manifest_set(draft, last, checksum);
    struct version version = seal(draft, replica, 2);
    assert_int_equal(version.bytes, BLOCK_SIZE - 1);
    assert_int_equal(replica_settle(replica, &version, NULL), 0);
    assert_int_equal(replica_verify(replica, &version, 0, UINT64_MAX, NULL), 0);
    assert_in_range(store_usage(store).used, 1, 8192);

    auto_manifest struct manifest *loaded = NULL;
    assert_int_equal(manifest_load(replica, &version, &loaded, NULL), 0);
    assert_int_equal(manifest_next_data(loaded, 0), last);
    assert_int_equal(manifest_next_hole(loaded, last), last + 1);
}

TEST(a_change_stores_one_page_and_the_top)
{
    scratch_store struct store *store = new_store();
    auto_replica struct replica *replica = replica_open(store, INODE);
    auto_manifest struct manifest *base = manifest_new();
    manifest_resize(base, UINT64_C(1) << 30);
    for (uint64_t i = 0; i < 16384; i++)
        manifest_set(base, i, checksum_for(i));
    seal(base, replica, 2);
    uint64_t used = store_usage(store).used;
    auto_manifest struct manifest *draft = manifest_draft(base);
    manifest_set(draft, 5000, checksum_for(0));
    seal(draft, replica, 3);
    assert_in_range(store_usage(store).used - used, 4096, 6000);
    assert_true(checksum_equal(manifest_get(base, 5000), checksum_for(5000)));
}

TEST(a_manifest_that_outruns_its_size_is_refused)
{
    scratch_store struct store *store = new_store();
    auto_replica struct replica *replica = replica_open(store, INODE);
    auto_manifest struct manifest *draft = manifest_new();
    manifest_resize(draft, 10 * BLOCK_SIZE);
    manifest_set(draft, 9, checksum_for(1));
    struct version version = seal(draft, replica, 2);
    version.size = 9 * BLOCK_SIZE;
    struct manifest *loaded;
    assert_int_equal(manifest_load(replica, &version, &loaded, NULL), -EBADMSG);
}

#define MODEL_BLOCKS (3 * PAGE_BLOCKS)

static void assert_matches(const struct manifest *manifest, const struct checksum *model)
{
    uint64_t data = NO_BLOCK;
    uint64_t hole = MODEL_BLOCKS;
    uint64_t bytes = 0;
    for (uint64_t i = MODEL_BLOCKS; i-- > 0;) {
        *(checksum_is_zero(model[i]) ? &hole : &data) = i;
        bytes += data == i ? MIN(BLOCK_SIZE, manifest_size(manifest) - i * BLOCK_SIZE) : 0;
        assert_true(checksum_equal(manifest_get(manifest, i), model[i]));
        assert_int_equal(manifest_next_data(manifest, i), data);
        assert_int_equal(manifest_next_hole(manifest, i), hole);
    }
    assert_int_equal(manifest_bytes(manifest), bytes);
}

TEST(random_changes_match_a_plain_array_and_survive_a_reload)
{
    scratch_store struct store *store = new_store();
    auto_replica struct replica *replica = replica_open(store, INODE);
    auto_manifest struct manifest *draft = manifest_new();
    g_autoptr(GRand) random = g_rand_new_with_seed(1);
    struct checksum model[MODEL_BLOCKS] = {0};
    static const uint64_t edges[] = {1, 2, PAGE_BLOCKS, PAGE_BLOCKS + 1, 600, MODEL_BLOCKS};
    for (uint64_t number = 2; number < 150; number++) {
        int blocks = (int)edges[g_rand_int_range(random, 0, G_N_ELEMENTS(edges))];
        manifest_resize(draft, blocks * BLOCK_SIZE - g_rand_int_range(random, 0, 2));
        memset(model + blocks, 0, (MODEL_BLOCKS - blocks) * sizeof *model);
        int first = g_rand_int_range(random, 0, blocks) * g_rand_int_range(random, 0, 2);
        for (int i = g_rand_int_range(random, first, blocks); i >= first; i--) {
            model[i] = number % 3 ? checksum_for(g_rand_int(random)) : (struct checksum){{0}};
            manifest_set(draft, i, model[i]);
        }
        auto_manifest struct manifest *sealed = draft;
        auto_manifest struct manifest *loaded = NULL;
        struct version version = seal(sealed, replica, number);
        assert_int_equal(manifest_load(replica, &version, &loaded, NULL), 0);
        assert_matches(sealed, model);
        assert_matches(loaded, model);
        draft = manifest_draft(number % 2 ? sealed : loaded);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(trailing_zeroes_do_not_count),
        cmocka_unit_test(the_root_of_one_block_is_its_checksum_and_nothing_is_stored),
        cmocka_unit_test(the_largest_sparse_file_costs_next_to_nothing),
        cmocka_unit_test(a_change_stores_one_page_and_the_top),
        cmocka_unit_test(a_manifest_that_outruns_its_size_is_refused),
        cmocka_unit_test(random_changes_match_a_plain_array_and_survive_a_reload),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
