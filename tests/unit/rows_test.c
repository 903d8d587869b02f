/* A mirror gives right rows or an error, whichever bit of its file is flipped. */
#include <fcntl.h>
#include <glib/gstdio.h>
#include <string.h>
#include <unistd.h>

#include "common/io.h"
#include "metadata/db/rows.h"
#include "tests/unit/unit.h"

#define KEYS 1200

/* A mirror, and what it should hold. */
struct world {
    char *path, *file;
    struct shared_page shared_page;
    struct database *database;
    GRand *random;
    GBytes *values[KEYS];
};

static int open_mirror(struct world *world)
{
    database_close(world->database);
    world->database = NULL;
    int status = database_open(world->path, true, &world->database, NULL);
    if (status == 0)
        mdb_env_set_flags(database_environment(world->database), MDB_NOSYNC, 1);
    return status;
}

static int world_start(void **state)
{
    struct world *world = *state = g_new0(struct world, 1);
    world->path = g_dir_make_tmp("aspenfs-XXXXXX", NULL);
    world->file = g_build_filename(world->path, "data.mdb", NULL);
    world->random = g_rand_new_with_seed(1);
    return 0;
}

static int world_stop(void **state)
{
    struct world *world = *state;
    database_close(world->database);
    database_remove(world->path);
    for (unsigned i = 0; i < KEYS; i++)
        g_clear_pointer(&world->values[i], g_bytes_unref);
    g_rand_free(world->random);
    g_free(world->path);
    g_free(world->file);
    g_free(world);
    return 0;
}

static struct slice value_at(const struct world *world, unsigned index)
{
    GBytes *bytes = world->values[index];
    return (struct slice){g_bytes_get_data(bytes, NULL), g_bytes_get_size(bytes)};
}

static GBytes *random_value(GRand *random)
{
    size_t length = g_rand_int_range(random, 1, g_rand_int_range(random, 0, 300) ? 30 : 9000);
    uint8_t *bytes = g_malloc(length);
    for (size_t i = 0; i < length; i++)
        bytes[i] = g_rand_int(random);
    return g_bytes_new_take(bytes, length);
}

/* One commit, in which `deletions` in a hundred changes delete. */
static void change(struct world *world, unsigned changes, int deletions)
{
    auto_view struct view view = view_write(world->database);
    while (changes-- > 0) {
        unsigned index = g_rand_int_range(world->random, 0, KEYS);
        struct key key = key_of(TABLE_INODES, index);
        g_clear_pointer(&world->values[index], g_bytes_unref);
        if (g_rand_int_range(world->random, 0, 100) < deletions) {
            view_delete(&view, &key);
        } else {
            world->values[index] = random_value(world->random);
            view_put(&view, &key, value_at(world, index));
        }
    }
    assert_int_equal(view_commit(&view, NULL), 0);
}

struct listing {
    const struct world *world;
    unsigned next;
    bool is_wrong;
};

static void pass_absent(struct listing *listing)
{
    while (listing->next < KEYS && !listing->world->values[listing->next])
        listing->next++;
}

static bool compare_row(struct slice key, struct slice value, void *context)
{
    struct listing *listing = context;
    pass_absent(listing);
    listing->is_wrong |= listing->next == KEYS || key_number(key, 0) != listing->next ||
                         !slice_equal(value, value_at(listing->world, listing->next++));
    return !listing->is_wrong;
}

enum answers {
    ANSWERS_RIGHT,
    ANSWERS_REFUSED,
    ANSWERS_WRONG
};

static enum answers list_all(const struct world *world)
{
    auto_view struct view view = view_read(world->database);
    struct key prefix = key_of_table(TABLE_INODES);
    struct listing listing = {.world = world};
    view_scan(&view, &prefix, NULL, compare_row, &listing);
    pass_absent(&listing);
    if (listing.is_wrong || (!view.status && listing.next < KEYS))
        return ANSWERS_WRONG;
    return view.status ? ANSWERS_REFUSED : ANSWERS_RIGHT;
}

/* Each key is asked for by a view that has not failed. */
static enum answers read_all(const struct world *world)
{
    enum answers answers = list_all(world);
    auto_view struct view view = view_read(world->database);
    for (unsigned i = 0; i < KEYS; i++) {
        struct key key = key_of(TABLE_INODES, i);
        struct slice value;
        bool found = view_get(&view, &key, &value);
        if (found ? !world->values[i] || !slice_equal(value, value_at(world, i))
                  : world->values[i] && !view.status)
            return ANSWERS_WRONG;
        if (view.status) {
            answers = MAX(answers, ANSWERS_REFUSED);
            view_end(&view);
            view = view_read(world->database);
        }
    }
    return answers;
}

static void fill(struct world *world)
{
    assert_int_equal(open_mirror(world), 0);
    change(world, 2 * KEYS, 20);
    for (unsigned i = 0; i < 5; i++)
        change(world, 10, 30);
}

static void no_sound_mirror_is_condemned(void **state)
{
    struct world *world = *state;
    assert_int_equal(open_mirror(world), 0);
    auto_view struct view old = {0};
    for (unsigned round = 0; round < 300; round++) {
        /* A reader that stays makes the free list long. */
        if (round % 100 == 20)
            old = view_read(world->database);
        if (round % 100 == 70)
            view_end(&old);
        change(world, g_rand_int_range(world->random, 0, 600), round / 30 % 2 ? 99 : 15);
        assert_int_equal(database_check(world->database, NULL), 0);
        assert_int_equal(read_all(world), ANSWERS_RIGHT);
    }
}

static uint64_t state_sum(struct database *database)
{
    auto_view struct view view = view_read(database);
    return rows_sum(&view, TREE_STATE);
}

static void the_sum_depends_on_the_rows_alone(void **state)
{
    struct world *world = *state;
    fill(world);
    uint64_t before = state_sum(world->database);
    auto_view struct view view = view_write(world->database);
    struct key prefix = key_of_table(TABLE_INODES);
    view_delete_prefix(&view, &prefix);
    assert_int_equal(view_renew(&view, NULL), 0);
    assert_int_not_equal(rows_sum(&view, TREE_STATE), before);
    for (unsigned i = KEYS; i-- > 0;) {
        struct key key = key_of(TABLE_INODES, i);
        if (world->values[i])
            view_put(&view, &key, value_at(world, i));
    }
    assert_int_equal(view_commit(&view, NULL), 0);
    assert_int_equal(state_sum(world->database), before);
}

static void flip(const char *path, uint64_t bit)
{
    auto_close int fd = open(path, O_RDWR | O_CLOEXEC);
    uint8_t byte;
    assert_int_equal(io_read_at(fd, &byte, 1, bit / 8), 1);
    byte ^= 1 << bit % 8;
    assert_int_equal(io_write_at(fd, &byte, 1, bit / 8), 0);
}

/* Half of them lie in the first bytes of a page, where LMDB keeps its own. */
static uint64_t random_bit(struct world *world, size_t file_size)
{
    size_t page_size = sysconf(_SC_PAGESIZE);
    size_t page = g_rand_int_range(world->random, 0, file_size / page_size);
    size_t span = g_rand_boolean(world->random) ? page_size : page < 2 ? 160 : 24;
    return 8 * page * page_size + g_rand_int_range(world->random, 0, 8 * span);
}

static void damage_is_found_before_it_is_read_or_written_on(void **state)
{
    struct world *world = *state;
    fill(world);
    g_autofree char *image = NULL;
    size_t size;
    assert_true(g_file_get_contents(world->file, &image, &size, NULL));
    unsigned found = 0, tries = 3000;
    for (unsigned i = 0; i < tries; i++) {
        database_clear(&world->database);
        assert_true(g_file_set_contents_full(world->file, image, size, 0, 0600, NULL));
        flip(world->file, random_bit(world, size));
        int status = open_mirror(world) ?: database_check(world->database, NULL);
        found += status < 0;
        if (status < 0) {
            assert_int_equal(status, -EUCLEAN);
            continue;
        }
        for (unsigned commit = 0; commit < 3; commit++) {
            auto_view struct view view = view_write(world->database);
            struct key key = key_of(TABLE_TARGETS, commit);
            view_put(&view, &key, (struct slice){image, 5000});
            assert_int_equal(view_commit(&view, NULL), 0);
        }
        assert_int_equal(database_check(world->database, NULL), 0);
        assert_int_equal(list_all(world), ANSWERS_RIGHT);
    }
    assert_in_range(found, tries / 10, tries - 1);
}

static void damage_under_a_reader_is_an_error(void **state)
{
    struct world *world = *state;
    fill(world);
    GStatBuf info;
    assert_int_equal(g_stat(world->file, &info), 0);
    unsigned refused = 0, tries = 1500;
    for (unsigned i = 0; i < tries; i++) {
        uint64_t bit = random_bit(world, info.st_size);
        flip(world->file, bit);
        enum answers answers = read_all(world);
        flip(world->file, bit);
        assert_int_not_equal(answers, ANSWERS_WRONG);
        refused += answers == ANSWERS_REFUSED;
    }
    assert_in_range(refused, tries / 10, tries - 1);
}

static void damage_under_a_writer_is_an_error(void **state)
{
    struct world *world = *state;
    fill(world);
    g_autofree char *image = NULL;
    size_t size;
    assert_true(g_file_get_contents(world->file, &image, &size, NULL));
    unsigned refused = 0, tries = 1500;
    for (unsigned i = 0; i < tries; i++) {
        database_clear(&world->database);
        assert_true(g_file_set_contents_full(world->file, image, size, 0, 0600, NULL));
        assert_int_equal(open_mirror(world), 0);
        flip(world->file, random_bit(world, size));
        auto_view struct view view = view_write(world->database);
        for (unsigned index = i % 20; index < KEYS; index += 20) {
            struct key key = key_of(TABLE_INODES, index);
            view_put(&view, &key, (struct slice){image, 40});
        }
        int status = view_commit(&view, NULL);
        assert_true(status == 0 || view.damage);
        refused += status < 0;
    }
    assert_in_range(refused, tries / 20, tries - 1);
}

/* LMDB reads the last commit's number, and then its meta page, which two more commits reuse. */
static void a_reader_that_commits_overtake_finds_no_damage(void **state)
{
    struct world *world = *state;
    fill(world);
    struct view view = view_read(world->database);
    size_t header[16], at = 0;
    g_autofree char *path = g_build_filename(world->path, "lock.mdb", NULL);
    auto_close int fd = open(path, O_RDWR | O_CLOEXEC);
    assert_int_equal(io_read_at(fd, header, sizeof header, 0), sizeof header);
    while (header[at] != mdb_txn_id(view.transaction))
        assert_true(++at < G_N_ELEMENTS(header));
    view.environment->latest = header[at] -= 2;
    view_end(&view);
    assert_int_equal(io_write_at(fd, header, sizeof header, 0), 0);
    assert_int_equal(read_all(world), ANSWERS_RIGHT);
}

static void a_file_that_cannot_be_read_is_an_error(void **state)
{
    struct world *world = *state;
    fill(world);
    /* Beyond its end, a mapped file raises SIGBUS as a bad sector does. */
    assert_int_equal(truncate(world->file, 3 * sysconf(_SC_PAGESIZE)), 0);
    assert_int_equal(read_all(world), ANSWERS_REFUSED);
}

static void one_failed_check_stops_every_view_until_the_file_is_replaced(void **state)
{
    struct world *world = *state;
    fill(world);
    database_clear(&world->database);
    g_autofree char *spare = g_build_filename(world->path, "spare", NULL);
    g_autofree char *copy = g_build_filename(spare, "data.mdb", NULL);
    g_autofree char *image = NULL;
    size_t size;
    assert_true(g_mkdir(spare, 0700) == 0 &&
                g_file_get_contents(world->file, &image, &size, NULL) &&
                g_file_set_contents(copy, image, size, NULL));
    assert_int_equal(
        database_open_shared(world->path, true, &world->shared_page, &world->database, NULL), 0);

    flip(world->file, 8 * 16);
    assert_int_equal(database_check(world->database, NULL), -EUCLEAN);
    flip(world->file, 8 * 16);
    assert_true(world->shared_page.damaged && world->shared_page.loading);
    assert_int_equal(read_all(world), ANSWERS_REFUSED);

    assert_int_equal(database_replace(world->database, spare, NULL), 0);
    database_remove(spare);
    world->shared_page.damaged = 0;
    change(world, 10, 50);
    assert_int_equal(read_all(world), ANSWERS_RIGHT);
}

#define WORLD_TEST(name) cmocka_unit_test_setup_teardown(name, world_start, world_stop)

int main(void)
{
    const struct CMUnitTest tests[] = {
        WORLD_TEST(no_sound_mirror_is_condemned),
        WORLD_TEST(the_sum_depends_on_the_rows_alone),
        WORLD_TEST(damage_is_found_before_it_is_read_or_written_on),
        WORLD_TEST(damage_under_a_reader_is_an_error),
        WORLD_TEST(damage_under_a_writer_is_an_error),
        WORLD_TEST(a_reader_that_commits_overtake_finds_no_damage),
        WORLD_TEST(a_file_that_cannot_be_read_is_an_error),
        WORLD_TEST(one_failed_check_stops_every_view_until_the_file_is_replaced),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
