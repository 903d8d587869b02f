#include "replicator/repair/health/scrub.h"

#include "common/io.h"
#include "replicator/repair/gc/replica_gc.h"
#include "replicator/repair/recover/recovery.h"

/* Shallow scrubs take at most one part in this many of the time. */
#define SHALLOW_SCRUB_SHARE 500
#define SHALLOW_SCRUB_LEAST_INTERVAL (10 * SECOND)

/* So many reports of missing replicas are left waiting for the head at most. */
#define REPORT_WINDOW 8192

/* The mirror is read whole this often, or less if that would take more than the same share. */
#define MIRROR_INTERVAL (600 * SECOND)
#define MIRROR_FIRST_DELAY (10 * SECOND)

#define STEP_BLOCKS 64
#define FASTEST_RATE (64.0 * 1024 * 1024) /* bytes a second */
#define PLACE_FORMAT 1
#define SAVE_INTERVAL (60 * SECOND)

struct scrub {
    struct repair *repair;
    struct worker *worker;
    _Atomic bool shallow_wanted, shallow_done;
    struct deadline next_shallow;

    /* Where the scrub is: all up to `done`, and the blocks of the next file before `block`. */
    uint64_t done, block;
    int64_t stepped_at, saved_at;
    double share; /* of the whole store, that the last step read */
    uint64_t step_bytes;
    char *path;

    int64_t mirror_checked_at, mirror_interval;
};

bool scrub_next_held(struct repair *repair, uint64_t *inode, struct version *held)
{
    struct key prefix = key_of_table(TABLE_COPIES), key = key_of(TABLE_COPIES, *inode);
    while (!repair->node->stopping) {
        auto_view struct view view = view_read(repair->node->database);
        for (unsigned i = 0; i < 1024; i++) {
            if (!view_next(&view, &prefix, &key, NULL))
                return false;
            struct copies copies;
            *inode = key_number(key_slice(&key), 0);
            copies_get(&view, *inode, &copies);
            const struct copy *own = copies_find(&copies, repair->self);
            if (own && own->held.number) {
                *held = own->held;
                return true;
            }
        }
    }
    return false;
}

/* The first also has the replica GC settle what a stop left unsettled. False if it was broken
 * off. */
static bool shallow_scrub(struct scrub *scrub)
{
    struct repair *repair = scrub->repair;
    struct version held;
    unsigned missing = 0;
    for (uint64_t inode = 0; scrub_next_held(repair, &inode, &held);) {
        if (!journal_is_connected(repair->node->journal))
            return false;
        if (replica_gc_inspect(repair->replica_gc, inode) == -ENOENT &&
            ++missing % REPORT_WINDOW == 0)
            journal_flush(repair->node->journal, deadline_in(30 * SECOND), NULL);
        if (!scrub->shallow_done && held.number > VERSION_AT_BIRTH + 1)
            replica_gc_look_at(repair->replica_gc, inode);
    }
    recovery_review_store(repair->recovery);
    if (missing)
        log_warning("replicas that the store no longer has whole: %u", missing);
    /* A wrong figure in the usage page must not keep the store full. */
    store_set_capacity(repair->node->store, repair->node->state->capacity);
    struct store_usage usage = store_usage(repair->node->store);
    if (missing || usage.used > usage.capacity)
        store_recount(repair->node->store, &repair->node->stopping, NULL);
    scrub->shallow_done = true;
    return true;
}

/* Returns how long to wait before the next. */
static int64_t try_shallow_scrub(struct scrub *scrub)
{
    struct repair *repair = scrub->repair;
    if (!journal_is_connected(repair->node->journal) || recovery_is_due(repair))
        return 50 * MILLISECOND;
    int64_t began = clock_now();
    if (!shallow_scrub(scrub))
        return SECOND;
    return MAX((clock_now() - began) * SHALLOW_SCRUB_SHARE, SHALLOW_SCRUB_LEAST_INTERVAL);
}

static void load_place(struct scrub *scrub)
{
    g_autofree char *bytes = NULL;
    size_t length = 0;
    g_file_get_contents(scrub->path, &bytes, &length, NULL);
    struct decoder in = decoder_of((struct slice){bytes, length});
    uint64_t format = decode_number(&in, PLACE_FORMAT);
    scrub->done = decode_number(&in, UINT64_MAX);
    scrub->block = decode_number(&in, UINT64_MAX);
    if (format != PLACE_FORMAT || !decoder_finished(&in))
        scrub->done = scrub->block = 0;
}

static void save_place(struct scrub *scrub)
{
    g_autoptr(GByteArray) bytes = g_byte_array_new();
    encode_number(bytes, PLACE_FORMAT);
    encode_number(bytes, scrub->done);
    encode_number(bytes, scrub->block);
    io_replace_file(scrub->path, slice_of_array(bytes), NULL);
    scrub->saved_at = clock_now();
}

/* Reads a run of the file's blocks, and moves past it. Returns the bytes that it spans. */
static uint64_t read_run(struct scrub *scrub, uint64_t inode, const struct version *held)
{
    struct repair *repair = scrub->repair;
    auto_replica struct replica *replica = replica_open(repair->node->store, inode);
    auto_manifest struct manifest *manifest = NULL;
    /* Each step loads the manifest, so a larger file takes longer steps. */
    uint64_t count = MAX(STEP_BLOCKS, block_count(held->bytes) / 256), first = NO_BLOCK;
    int status = manifest_load(replica, held, &manifest, NULL);
    if (status == 0 && (first = manifest_next_data(manifest, scrub->block)) != NO_BLOCK)
        status = replica_verify(replica, held, first, count, NULL);
    if (status < 0)
        replica_gc_inspect(repair->replica_gc, inode);

    bool last = first == NO_BLOCK || manifest_next_data(manifest, first + count) == NO_BLOCK;
    scrub->done = last ? inode : inode - 1;
    scrub->block = last ? 0 : first + count;
    return MIN(count * BLOCK_SIZE, held->bytes);
}

static void take_step(struct scrub *scrub)
{
    uint64_t inode = scrub->done, used = store_usage(scrub->repair->node->store).used;
    struct version held;
    if (scrub_next_held(scrub->repair, &inode, &held)) {
        uint64_t bytes = read_run(scrub, inode, &held);
        /* To the disk, a small file costs as much as a block. */
        scrub->step_bytes = MAX(bytes, BLOCK_SIZE);
        scrub->share = MIN((double)bytes / (double)(used + 1), 1);
    } else if (!scrub->repair->node->stopping) {
        scrub->done = scrub->block = 0;
        scrub->step_bytes = FASTEST_RATE;
        scrub->share = 0;
    }
    scrub->stepped_at = clock_now();
    if (scrub->stepped_at - scrub->saved_at > SAVE_INTERVAL && scrub->share > 0)
        save_place(scrub);
}

/* It is worked out afresh each time, so that a change of the setting counts at once. The bound on
 * a pause keeps a store that was nearly empty from sleeping through its growth. */
static struct deadline next_step(struct scrub *scrub)
{
    auto_cluster_view struct cluster_view *cluster = peers_view(scrub->repair->node);
    double period = (double)cluster->settings.scrub_every;
    if (period == 0 || !scrub->shallow_done)
        return DEADLINE_NEVER;
    double pause = MIN(scrub->share * period, 600.0 * SECOND);
    return (struct deadline){scrub->stepped_at +
                             MAX(pause, (double)scrub->step_bytes / FASTEST_RATE * SECOND)};
}

static void check_mirror_if_due(struct scrub *scrub)
{
    struct node *node = scrub->repair->node;
    auto_cluster_view struct cluster_view *cluster = peers_view(node);
    int64_t interval = MIN(cluster->settings.scrub_every, scrub->mirror_interval),
            began = clock_now();
    if (interval == 0 || began - scrub->mirror_checked_at < interval ||
        !journal_is_connected(node->journal))
        return;
    journal_check_mirror(node->journal, NULL, NULL);
    scrub->mirror_checked_at = clock_now();
    scrub->mirror_interval =
        MAX(MIRROR_INTERVAL, (scrub->mirror_checked_at - began) * SHALLOW_SCRUB_SHARE);
}

static struct deadline run(void *context)
{
    struct scrub *scrub = context;
    if (atomic_exchange(&scrub->shallow_wanted, false) || deadline_passed(scrub->next_shallow))
        scrub->next_shallow = deadline_in(try_shallow_scrub(scrub));
    if (deadline_passed(next_step(scrub)))
        take_step(scrub);
    check_mirror_if_due(scrub);
    struct deadline next = deadline_earlier(scrub->next_shallow, next_step(scrub));
    return deadline_earlier(next, deadline_in(SECOND));
}

struct scrub *scrub_new(struct repair *repair)
{
    struct scrub *scrub = g_new0(struct scrub, 1);
    scrub->repair = repair;
    scrub->worker = workers_add(repair->node, WORKER_SCRUB, run, scrub);
    scrub->path = state_path(repair->node->state, "scrub");
    scrub->saved_at = scrub->mirror_checked_at = clock_now();
    /* The node has checked its mirror as it started, but has not compared it. */
    scrub->mirror_interval = MIRROR_FIRST_DELAY;
    load_place(scrub);
    return scrub;
}

void scrub_free(struct scrub *scrub)
{
    if (scrub->done || scrub->block)
        save_place(scrub);
    g_free(scrub->path);
    g_free(scrub);
}

void scrub_request_shallow(struct scrub *scrub)
{
    scrub->shallow_wanted = true;
    worker_schedule(scrub->worker, 0);
}

bool scrub_wait_for_shallow(struct scrub *scrub, struct deadline deadline)
{
    while (!scrub->shallow_done && !deadline_passed(deadline))
        g_usleep(2000);
    return scrub->shallow_done;
}
