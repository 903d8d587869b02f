/* What demand costs the replicator, on a made-up mirror of 32 nodes at 16 sites.
 *
 *     demand_cost round FILES ACTIVE [POLICY]   the head's work for a round, up to its records
 *     demand_cost count FILES [POLICY]          a node that reads every file, twice over
 *
 * Times are CPU time. Memory is the growth of the heap, which is never given back here. */
#include <glib/gstdio.h>
#include <inttypes.h>
#include <malloc.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "common/deadline.h"
#include "replicator/demand/cache/node_cache.h"
#include "replicator/demand/lookup.h"
#include "replicator/demand/round/round_run.h"

#define NODES 32
#define FIRST_FILE 1000
#define FILES_PER_COMMIT 20000
#define STORE (UINT64_C(1) << 30)

static void check(bool good, const char *what)
{
    if (!good) {
        fprintf(stderr, "cannot %s\n", what);
        exit(1);
    }
}

static double cpu_seconds(void)
{
    return (double)clock() / CLOCKS_PER_SEC;
}

static double heap_mib(void)
{
    return (double)mallinfo2().arena / (1 << 20);
}

static uint64_t size_of(uint64_t file)
{
    return UINT64_C(1024) << file % 7;
}

static void put_cluster(struct view *view, const char *policy)
{
    for (uint32_t id = 1; id <= NODES; id++) {
        struct member member = {.id = id, .capacity = STORE << 10};
        g_snprintf(member.name, sizeof member.name, "n%u", id);
        g_snprintf(member.location, sizeof member.location, "r%u/s%u", id % 4, id % 16);
        member_put(view, &member);
    }
    struct key key = key_of_table(TABLE_SETTINGS);
    key_add_bytes(&key, slice_of_string("policy"));
    view_put(view, &key, slice_of_string(policy));
}

static void put_file(struct view *view, uint64_t number)
{
    struct version version = {.number = 1, .size = size_of(number), .bytes = size_of(number)};
    inode_put(view, &(struct inode){number, S_IFREG | 0644, .links = 1, .parent = ROOT_INODE,
                                    .name = "f", .version = version});
    struct copies copies = {.count = 2};
    for (unsigned i = 0; i < copies.count; i++)
        copies.list[i] = (struct copy){1 + (number + i) % NODES, ROLE_PRIMARY, version, 0};
    copies_put(view, number, &copies);
}

/* In a process of its own, so that its memory does not count. */
static void make_mirror(const char *path, uint64_t files, const char *policy)
{
    int status;
    if (fork() != 0) {
        check(wait(&status) > 0 && status == 0, "make the mirror");
        return;
    }
    struct database *database;
    check(database_open(path, true, &database, NULL) == 0, "open the mirror");
    for (uint64_t done = 0; done < files;) {
        struct view view = view_write(database);
        put_cluster(&view, policy);
        for (uint64_t end = MIN(done + FILES_PER_COMMIT, files); done < end; done++)
            put_file(&view, FIRST_FILE + done);
        check(view_commit(&view, NULL) == 0, "write the mirror");
    }
    _exit(0);
}

static struct access read_of(uint64_t file, uint64_t previous, uint32_t count)
{
    return (struct access){
        clock_wall() / MILLISECOND, file, ROOT_INODE, previous, size_of(file), ACCESS_READ, count};
}

/* The active files lie all over the mirror. Each has 1 to 8 readers, who read it up to 40 times. */
static void record_requests(struct history *history, uint64_t files, uint64_t active)
{
    g_autoptr(GRand) random = g_rand_new_with_seed(1);
    g_autoptr(GArray) accesses = g_array_new(false, false, sizeof(struct access));
    for (uint32_t node = 1; node <= NODES; node++)
        for (uint64_t i = 0; i < active; i++) {
            struct access access =
                read_of(FIRST_FILE + i * (files / active), 0, g_rand_int_range(random, 1, 41));
            if ((node * 5 + i / 8) % NODES <= i % 8)
                g_array_append_val(accesses, access);
            if (accesses->len < ACCESS_BATCH_LIMIT && i + 1 < active)
                continue;
            g_autoptr(GByteArray) bytes = g_byte_array_new();
            accesses_encode(bytes, (struct access *)accesses->data, accesses->len);
            struct batch batch = {node, i + 1, slice_of_array(bytes)};
            check(history_append(history, &batch, NULL) == 0, "write the history");
            g_array_set_size(accesses, 0);
        }
}

static void measure_round(struct database *database, const char *path, uint64_t files,
                          uint64_t active)
{
    struct history *history = history_new(path, HISTORY_BYTES);
    record_requests(history, files, active);
    struct planner *planner = planner_new();
    struct round_summary round_summary;
    double start = cpu_seconds(), heap = heap_mib();
    struct plan_records *plan_records = round_run(history, database, planner, &round_summary);
    check(plan_records && round_summary.files == active, "count every active file");
    printf("%" PRIu64 " active files of %" PRIu64 ": %.2f s, %.0f MiB, %" PRIu64
           " copies planned\n",
           active, files, cpu_seconds() - start, heap_mib() - heap, round_summary.copies);
    plan_records_free(plan_records);
    planner_free(planner);
    history_free(history);
}

static void read_file(struct node_cache *node_cache, struct database *database, uint64_t file,
                      GArray *predictions)
{
    auto_view struct view view = view_read(database);
    struct inode inode;
    check(inode_get(&view, file, &inode), "find a file");
    struct access access = read_of(file, file - 1, 1);
    struct sighting seen = {&inode, lookup_copy(&view, file, 1).role == ROLE_PRIMARY, false};
    node_cache_request(node_cache, &view, &access, &seen, predictions);
    for (unsigned i = 0; i < predictions->len; i++)
        node_cache_end_fetch(node_cache, g_array_index(predictions, struct prediction, i));
    g_array_set_size(predictions, 0);

    /* The store is full, so what the cache gives up is deleted at once. */
    g_autoptr(GArray) victims = node_cache_leftovers(node_cache, LEFTOVER_SPARE, SIZE_MAX);
    for (unsigned i = 0; i < victims->len; i++)
        node_cache_give_up(node_cache, g_array_index(victims, struct leftover, i).inode, 0,
                           LEFTOVER_SPARE);
}

static void measure_counting(struct database *database, uint64_t files)
{
    double heap = heap_mib();
    struct node_cache *node_cache = node_cache_new(1, STORE);
    struct view view = view_read(database);
    node_cache_configure(node_cache, &view);
    view_end(&view);
    g_autoptr(GArray) predictions = g_array_new(false, false, sizeof(struct prediction));
    for (uint64_t done = 0, step = MAX(files / 4, 1); done < 2 * files;) {
        double start = cpu_seconds();
        for (uint64_t end = done + step; done < end; done++)
            read_file(node_cache, database, FIRST_FILE + done % files, predictions);
        printf("%8" PRIu64 " requests: %.1f us each, %.0f MiB, %" PRIu64 " copies held\n", done,
               (cpu_seconds() - start) * 1e6 / (double)step, heap_mib() - heap,
               node_cache_totals(node_cache).cache.files);
    }
    node_cache_free(node_cache);
}

static void remove_tree(const char *path)
{
    g_autoptr(GDir) directory = g_dir_open(path, 0, NULL);
    for (const char *name; directory && (name = g_dir_read_name(directory));) {
        g_autofree char *below = g_build_filename(path, name, NULL);
        remove_tree(below);
    }
    g_remove(path);
}

int main(int count, char **words)
{
    bool round = count > 3 && g_str_equal(words[1], "round");
    uint64_t files = count > 2 ? g_ascii_strtoull(words[2], NULL, 10) : 0;
    uint64_t active = round ? g_ascii_strtoull(words[3], NULL, 10) : files;
    const char *policy = count > 3 + round ? words[3 + round] : POLICY_DEFAULT;
    if (active == 0 || active > files || !(round || g_str_equal(words[1], "count")) ||
        !policy_find(policy, NULL)) {
        fputs("Usage: demand_cost round FILES ACTIVE [POLICY] | count FILES [POLICY]\n", stderr);
        return 2;
    }
    setlinebuf(stdout);
    mallopt(M_MMAP_MAX, 0);
    mallopt(M_TRIM_THRESHOLD, -1);

    g_autofree char *top = g_dir_make_tmp("aspenfs-demand-XXXXXX", NULL);
    check(top, "make a directory");
    g_autofree char *mirror = g_build_filename(top, "mirror", NULL);
    g_autofree char *history = g_build_filename(top, "history", NULL);
    make_mirror(mirror, files, policy);
    struct database *database;
    check(database_open(mirror, false, &database, NULL) == 0, "open the mirror");
    if (round)
        measure_round(database, history, files, active);
    else
        measure_counting(database, files);
    database_close(database);
    remove_tree(top);
    return 0;
}
