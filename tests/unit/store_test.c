#include <fcntl.h>
#include <unistd.h>

#include "common/io.h"
#include "tests/unit/store_fixture.h"

static bool has_file(const struct store *store, uint64_t inode, enum replica_file file)
{
    g_autofree char *path = path_in(store, inode, file);
    return access(path, F_OK) == 0;
}

static void assert_plain_file_is(const struct store *store, const struct edition *edition)
{
    g_autofree char *path = path_in(store, INODE, FILE_PLAIN);
    char *content;
    size_t length;
    assert_true(g_file_get_contents(path, &content, &length, NULL));
    g_autoptr(GBytes) bytes = g_bytes_new_take(content, length);
    assert_true(g_bytes_equal(bytes, edition->content));
}

static void flip_bit(const struct store *store, enum replica_file file, uint64_t offset)
{
    g_autofree char *path = path_in(store, INODE, file);
    auto_close int fd = open(path, O_RDWR);
    uint8_t byte;
    assert_int_equal(io_read_at(fd, &byte, 1, offset), 1);
    byte ^= 4;
    assert_int_equal(io_write_at(fd, &byte, 1, offset), 0);
}

static void assert_usage_page_is_right(struct store *store)
{
    uint64_t used = store_usage(store).used;
    assert_int_equal(store_recount(store, NULL, NULL), 0);
    assert_int_equal(store_usage(store).used, used);
}

/* The summary is kept up as records are applied: here it is summed up anew. */
static void assert_summary_is_right(struct replica *replica)
{
    struct replica_summary summary, sum = {0};
    assert_int_equal(replica_summarize(replica, &summary, NULL), 0);
    g_autoptr(GArray) entries = replica_map_entries(replica);
    g_autoptr(GHashTable) seen = g_hash_table_new(piece_hash, piece_equal);
    for (unsigned i = 0; i < entries->len; i++) {
        struct map_entry *entry = &g_array_index(entries, struct map_entry, i);
        sum.highest_tag = MAX(sum.highest_tag, entry->tag);
        if (entry->piece.index < INDEX_PAGES && g_hash_table_add(seen, &entry->piece))
            sum.block_bytes += entry->piece.length;
    }
    assert_int_equal(summary.block_bytes, sum.block_bytes);
    assert_int_equal(summary.highest_tag, sum.highest_tag);
}

TEST(a_small_file_is_one_plain_file_at_first_and_after_settling)
{
    scratch_store struct store *store = new_store();
    auto_writer struct writer writer = writer_open(store, INODE);
    writer_write(&writer, 0, 1000, 1);
    const struct edition *first = writer_commit(&writer);
    assert_false(has_file(store, INODE, FILE_MAP));
    assert_plain_file_is(store, first);

    writer_resize(&writer, 0);
    writer_write(&writer, 0, 300, 2);
    writer_resize(&writer, 700);
    const struct edition *second = writer_commit(&writer);
    assert_true(reads_as(writer.replica, first) && reads_as(writer.replica, second));
    settle_to(writer.replica, second);
    assert_false(has_file(store, INODE, FILE_MAP));
    assert_plain_file_is(store, second);
    assert_false(reads_as(writer.replica, first));
    assert_int_equal(store_usage(store).damaged_blocks, 0);
    assert_usage_page_is_right(store);
}

TEST(settling_spares_later_versions_and_the_draft)
{
    scratch_store struct store *store = new_store();
    auto_writer struct writer writer = writer_open(store, INODE);
    writer_write(&writer, 0, 3 * BLOCK_SIZE, 1);
    const struct edition *first = writer_commit(&writer);
    writer_write(&writer, 0, 3 * BLOCK_SIZE, 2);
    const struct edition *second = writer_commit(&writer);
    /* The draft goes back to a block that only the first version has. */
    writer_write(&writer, 0, BLOCK_SIZE + 10, 1);
    settle_to(writer.replica, second);
    const struct edition *third = writer_commit(&writer);
    assert_false(reads_as(writer.replica, first));
    assert_true(reads_as(writer.replica, second) && reads_as(writer.replica, third));
}

TEST(settling_refuses_a_version_that_is_not_whole)
{
    scratch_store struct store *store = new_store();
    auto_writer struct writer writer = writer_open(store, INODE);
    writer_write(&writer, 0, 2 * BLOCK_SIZE, 1);
    const struct edition *held = writer_commit(&writer);
    manifest_set(writer.draft, 1, checksum_of("elsewhere", 9));
    const struct edition *partial = writer_commit(&writer);
    assert_int_equal(replica_settle(writer.replica, &partial->version, NULL), -ENOENT);
    assert_true(reads_as(writer.replica, held));
}

static void change_at_random(struct writer *writer, GRand *random)
{
    size_t offset = g_rand_int_range(random, 0, 5) * BLOCK_SIZE;
    size_t length = g_rand_int_range(random, 1, 4) * BLOCK_SIZE / 2;
    if (g_rand_int_range(random, 0, 4) == 0)
        writer_resize(writer, g_rand_int_range(random, 0, 8) * BLOCK_SIZE / 3);
    else
        writer_write(writer, offset, length, g_rand_int_range(random, 0, 4));
}

TEST(random_histories_keep_every_version_from_the_settled_one_on)
{
    for (unsigned seed = 0; seed < 8; seed++) {
        g_autoptr(GRand) random = g_rand_new_with_seed(seed);
        scratch_store struct store *store = new_store();
        struct store *other = open_store(store->path);
        struct replica *settler = replica_open(other, INODE);
        auto_writer struct writer writer = writer_open(store, INODE);
        for (unsigned settled = 0; writer.editions->len < 25;) {
            writer_commit(&writer);
            change_at_random(&writer, random);
            change_at_random(&writer, random);
            settled = g_rand_int_range(random, (int)settled, (int)writer.editions->len);
            assert_summary_is_right(settler);
            settle_to(settler, writer.editions->pdata[settled]);
            assert_summary_is_right(settler);
            for (unsigned i = settled; i < writer.editions->len; i++)
                assert_true(reads_as(writer.replica, writer.editions->pdata[i]));
        }
        writer_write(&writer, 0, 1, 1);
        const struct edition *last = writer_commit(&writer);
        settle_to(settler, last);
        assert_plain_file_is(store, last);
        assert_in_range(store_usage(store).used, 1, last->version.bytes + 24000);
        assert_int_equal(store_usage(store).damaged_blocks, 0);
        assert_usage_page_is_right(store);
        replica_close(settler);
        store_close(other);
    }
}

struct race {
    struct store *store;
    _Atomic(const struct edition *) newest;
    _Atomic uint64_t settled;
    _Atomic bool over;
};

static void *keep_settling(void *context)
{
    struct race *race = context;
    auto_replica struct replica *replica = replica_open(race->store, INODE);
    while (!race->over) {
        const struct edition *edition = race->newest;
        race->settled = edition->version.number;
        settle_to(replica, edition);
    }
    return NULL;
}

static void *keep_reading(void *context)
{
    struct race *race = context;
    auto_replica struct replica *replica = replica_open(race->store, INODE);
    while (!race->over) {
        const struct edition *edition = race->newest;
        assert_true(reads_as(replica, edition) || race->settled > edition->version.number);
    }
    return NULL;
}

TEST(a_writer_and_readers_race_a_settler_in_another_process)
{
    scratch_store struct store *store = new_store();
    auto_writer struct writer writer = writer_open(store, INODE);
    g_autoptr(GRand) random = g_rand_new_with_seed(1);
    struct race race = {.store = open_store(store->path), .newest = writer_commit(&writer)};
    GThread *threads[] = {g_thread_new(NULL, keep_settling, &race),
                          g_thread_new(NULL, keep_reading, &race)};
    for (int i = 0; i < 300; i++) {
        change_at_random(&writer, random);
        const struct edition *edition = writer_commit(&writer);
        race.newest = edition;
        assert_true(reads_as(writer.replica, edition));
    }
    race.over = true;
    for (size_t i = 0; i < G_N_ELEMENTS(threads); i++)
        g_thread_join(threads[i]);
    store_close(race.store);
    assert_int_equal(store_usage(store).damaged_blocks, 0);
    assert_usage_page_is_right(store);
}

TEST(a_flipped_bit_is_missing_noted_and_mended_by_a_put)
{
    scratch_store struct store *store = new_store();
    auto_writer struct writer writer = writer_open(store, INODE);
    writer_write(&writer, 0, 3 * BLOCK_SIZE, 1);
    const struct edition *edition = writer_commit(&writer);
    flip_bit(store, FILE_PLAIN, BLOCK_SIZE + 5);
    assert_int_equal(replica_verify(writer.replica, &edition->version, 0, 1, NULL), 0);
    assert_false(reads_as(writer.replica, edition));
    assert_int_equal(replica_check(writer.replica, &edition->version, NULL), -ENOENT);
    uint64_t inode;
    assert_true(store_take_damaged(store, &inode) && inode == INODE);
    assert_false(store_take_damaged(store, &inode));
    writer_put_block(&writer, 1);
    assert_true(reads_as(writer.replica, edition));
    assert_plain_file_is(store, edition);
}

TEST(a_new_version_does_not_rest_on_a_rotten_copy_of_its_block)
{
    scratch_store struct store *store = new_store();
    auto_writer struct writer writer = writer_open(store, INODE);
    writer_write(&writer, 0, 2 * BLOCK_SIZE, 1);
    writer_commit(&writer);
    flip_bit(store, FILE_PLAIN, 5);
    writer_write(&writer, 0, 2 * BLOCK_SIZE, 1);
    assert_true(reads_as(writer.replica, writer_commit(&writer)));
}

TEST(files_removed_or_cut_by_hand_are_noticed_through_open_descriptors)
{
    for (int harm = 0; harm < 3; harm++) {
        scratch_store struct store *store = new_store();
        auto_writer struct writer writer = writer_open(store, INODE);
        writer_write(&writer, 0, 3 * BLOCK_SIZE, 1);
        const struct edition *edition = writer_commit(&writer);
        g_autofree char *path = path_in(store, INODE, harm == 2 ? FILE_MAP : FILE_PLAIN);
        assert_int_equal(harm == 0 ? truncate(path, BLOCK_SIZE + 1) : unlink(path), 0);
        assert_int_equal(replica_check(writer.replica, &edition->version, NULL), -ENOENT);
        writer_write(&writer, 0, 3 * BLOCK_SIZE, 1);
        assert_true(reads_as(writer.replica, writer_commit(&writer)));
    }
}

TEST(a_damaged_record_or_a_torn_tail_costs_only_itself)
{
    scratch_store struct store *store = new_store();
    auto_writer struct writer writer = writer_open(store, INODE);
    writer_write(&writer, 0, 4 * BLOCK_SIZE, 1);
    const struct edition *edition = writer_commit(&writer);
    writer_write(&writer, 0, BLOCK_SIZE, 2);
    g_autofree char *path = path_in(store, INODE, FILE_MAP);
    assert_int_equal(truncate(path, 30000), 0);
    flip_bit(store, FILE_MAP, 2 * MAP_RECORD_SIZE + 9);

    struct store *other = open_store(store->path);
    struct replica *replica = replica_open(other, INODE);
    auto_manifest struct manifest *manifest = NULL;
    g_autoptr(GArray) missing = g_array_new(false, false, sizeof(struct piece));
    assert_int_equal(manifest_load(replica, &edition->version, &manifest, NULL), 0);
    assert_int_equal(replica_list_missing(replica, manifest, 0, UINT64_MAX, missing, NULL), 0);
    assert_int_equal(missing->len, 1);
    const uint8_t *content = g_bytes_get_data(edition->content, NULL);
    struct piece lost = piece_of(1, content + BLOCK_SIZE, BLOCK_SIZE);
    assert_int_equal(replica_put(replica, FIRST_TAG, &lost, 1, NULL), 0);
    assert_true(reads_as(replica, edition) && reads_as(writer.replica, edition));
    replica_close(replica);
    store_close(other);
}

TEST(removal_refuses_to_take_a_draft)
{
    scratch_store struct store *store = new_store();
    auto_writer struct writer writer = writer_open(store, INODE);
    writer_write(&writer, 0, 100, 1);
    assert_int_equal(replica_remove(writer.replica, VERSION_AT_BIRTH, NULL), -EBUSY);
    const struct edition *edition = writer_commit(&writer);
    writer_write(&writer, 0, 100, 2);
    assert_int_equal(replica_remove(writer.replica, edition->version.number, NULL), -EBUSY);
    assert_true(reads_as(writer.replica, edition));
    assert_int_equal(replica_remove(writer.replica, UINT64_MAX, NULL), 0);
    assert_false(has_file(store, INODE, FILE_PLAIN) || has_file(store, INODE, FILE_MAP));
    assert_int_equal(store_usage(store).used, 0);
}

TEST(a_file_streams_through_a_store_smaller_than_itself)
{
    scratch_store struct store *store = new_store();
    auto_writer struct writer writer = writer_open(store, INODE);
    store_set_capacity(store, 5 * BLOCK_SIZE);
    for (unsigned i = 0; i < 20; i++) {
        writer_write(&writer, i * BLOCK_SIZE, BLOCK_SIZE, i + 1);
        writer_commit(&writer);
        if (i >= 3)
            assert_int_equal(replica_shed(writer.replica, writer.tag - 2, 1, NULL), BLOCK_SIZE);
    }
    g_autoptr(GArray) missing = g_array_new(false, false, sizeof(struct piece));
    assert_int_equal(replica_list_missing(writer.replica, writer.draft, 0, 20, missing, NULL), 0);
    assert_int_equal(missing->len, 17);
    assert_int_equal(g_array_index(missing, struct piece, 16).index, 16);

    struct checksum checksums[2];
    struct error error;
    assert_int_equal(replica_write(writer.replica, writer.tag, 20, writer.content->data,
                                   2 * BLOCK_SIZE, checksums, &error),
                     -ENOSPC);
    assert_non_null(strstr(error.message, "capacity"));
    assert_int_equal(replica_shed(writer.replica, writer.tag - 2, UINT64_MAX, NULL),
                     2 * BLOCK_SIZE);
    assert_summary_is_right(writer.replica);
    assert_usage_page_is_right(store);
}

TEST(an_overdraft_is_bounded_and_is_for_one_process)
{
    scratch_store struct store *store = new_store();
    struct store *other = open_store(store->path);
    auto_writer struct writer writer = writer_open(store, INODE);
    writer_write(&writer, 0, BLOCK_SIZE, 1);
    store_set_capacity(store, BLOCK_SIZE);
    assert_int_equal(store_usage(store).room, 0);
    store_overdraw(store);
    uint64_t room = store_usage(store).room;
    assert_in_range(room, 16 * BLOCK_SIZE, 64 * BLOCK_SIZE);
    assert_int_equal(store_usage(other).room, 0);
    assert_int_equal(store_usage(store).writers_room, 0);

    writer_write(&writer, BLOCK_SIZE, BLOCK_SIZE, 2);
    store_overdraw(store);
    assert_true(store_usage(store).room <= room - BLOCK_SIZE);
    store_close(other);
}

static bool count_inode(G_GNUC_UNUSED uint64_t inode, void *count)
{
    ++*(unsigned *)count;
    return true;
}

TEST(many_open_replicas_hold_few_descriptors_and_are_all_listed)
{
    scratch_store struct store *store = new_store();
    struct writer writers[300];
    for (size_t i = 0; i < G_N_ELEMENTS(writers); i++) {
        writers[i] = writer_open(store, 1 + i * 100);
        writer_write(&writers[i], BLOCK_SIZE, 10, 1);
        assert_true(reads_as(writers[i].replica, writer_commit(&writers[i])));
    }
    assert_in_range(store->descriptors, 1, 130);
    for (size_t i = 0; i < G_N_ELEMENTS(writers); i++)
        writer_close(&writers[i]);
    assert_int_equal(store->descriptors, 0);
    unsigned count = 0;
    assert_int_equal(store_list(store, count_inode, &count, NULL), 0);
    assert_int_equal(count, G_N_ELEMENTS(writers));

    uint64_t used = store_usage(store).used;
    store->usage_page->used = 7;
    assert_int_equal(store_recount(store, NULL, NULL), 0);
    assert_int_equal(store_usage(store).used, used);
}

static void assert_salvages_as(struct replica *replica, const struct edition *edition)
{
    struct version found;
    assert_int_equal(replica_find_version(replica, &found, NULL), 0);
    assert_true(version_equal(&found, &edition->version));
    assert_int_equal(found.bytes, edition->version.bytes);
}

TEST(the_newest_whole_version_is_found_without_a_catalog)
{
    scratch_store struct store *store = new_store();
    auto_writer struct writer writer = writer_open(store, INODE);
    struct version found;
    assert_int_equal(replica_find_version(writer.replica, &found, NULL), -ENOENT);
    writer_write(&writer, 0, 100, 1);
    assert_salvages_as(writer.replica, writer_commit(&writer));
    writer_write(&writer, BLOCK_SIZE, 100, 2);
    assert_salvages_as(writer.replica, writer_commit(&writer));
    writer_write(&writer, 300 * BLOCK_SIZE, 100, 3);
    writer_resize(&writer, 301 * BLOCK_SIZE + 5);
    const struct edition *whole = writer_commit(&writer);
    settle_to(writer.replica, whole);
    writer_write(&writer, 0, 100, 4);
    manifest_set(writer.draft, 2, checksum_of("elsewhere", 9));
    writer_commit(&writer);
    assert_salvages_as(writer.replica, whole);
}

TEST(a_store_of_a_newer_release_is_refused)
{
    scratch_store struct store *store = new_store();
    store->usage_page->format++;
    struct store *other;
    struct error error;
    assert_int_equal(store_open(store->path, &other, &error), -ENOTSUP);
    assert_non_null(strstr(error.message, "newer release"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_small_file_is_one_plain_file_at_first_and_after_settling),
        cmocka_unit_test(settling_spares_later_versions_and_the_draft),
        cmocka_unit_test(settling_refuses_a_version_that_is_not_whole),
        cmocka_unit_test(random_histories_keep_every_version_from_the_settled_one_on),
        cmocka_unit_test(a_writer_and_readers_race_a_settler_in_another_process),
        cmocka_unit_test(a_flipped_bit_is_missing_noted_and_mended_by_a_put),
        cmocka_unit_test(a_new_version_does_not_rest_on_a_rotten_copy_of_its_block),
        cmocka_unit_test(files_removed_or_cut_by_hand_are_noticed_through_open_descriptors),
        cmocka_unit_test(a_damaged_record_or_a_torn_tail_costs_only_itself),
        cmocka_unit_test(removal_refuses_to_take_a_draft),
        cmocka_unit_test(a_file_streams_through_a_store_smaller_than_itself),
        cmocka_unit_test(an_overdraft_is_bounded_and_is_for_one_process),
        cmocka_unit_test(many_open_replicas_hold_few_descriptors_and_are_all_listed),
        cmocka_unit_test(the_newest_whole_version_is_found_without_a_catalog),
        cmocka_unit_test(a_store_of_a_newer_release_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
