#include "replicator/demand/round/round_counts.h"

#include "replicator/demand/lookup.h"

#define FIRST_MERGE 65536
#define FILES_PER_VIEW 4096

struct count {
    uint64_t file;
    uint32_t node;
    int32_t reads, writes; /* a rewrite takes a read back, which may lie in an earlier round */
};

static int by_file_and_node(const void *left, const void *right)
{
    const struct count *a = left, *b = right;
    if (a->file != b->file)
        return a->file < b->file ? -1 : 1;
    return (a->node > b->node) - (a->node < b->node);
}

static int32_t sum(int32_t a, int32_t b)
{
    return CLAMP((int64_t)a + b, INT32_MIN, INT32_MAX);
}

/* Sorts the counts, and leaves one for each file and node. */
static void merge(GArray *counts)
{
    g_array_sort(counts, by_file_and_node);
    struct count *all = (struct count *)counts->data;
    unsigned kept = 0;
    for (unsigned i = 0; i < counts->len; i++) {
        if (kept == 0 || by_file_and_node(&all[kept - 1], &all[i]) != 0) {
            all[kept++] = all[i];
            continue;
        }
        all[kept - 1].reads = sum(all[kept - 1].reads, all[i].reads);
        all[kept - 1].writes = sum(all[kept - 1].writes, all[i].writes);
    }
    g_array_set_size(counts, kept);
}

static void add_batch(GArray *counts, const struct batch *batch)
{
    g_autoptr(GArray) accesses = g_array_new(false, false, sizeof(struct access));
    accesses_decode(batch->bytes, accesses);
    for (unsigned i = 0; i < accesses->len; i++) {
        const struct access *access = &g_array_index(accesses, struct access, i);
        int32_t times = (int32_t)access->count;
        struct count count = {access->file, batch->node, 0, times};
        if (access->kind == ACCESS_READ)
            count = (struct count){access->file, batch->node, times, 0};
        else if (access->kind == ACCESS_REWRITE)
            count.reads = -times;
        g_array_append_val(counts, count);
    }
}

static GArray *count_requests(struct history *history, struct marks cursor,
                              const struct marks *until)
{
    GArray *counts = g_array_new(false, false, sizeof(struct count));
    g_autoptr(GByteArray) buffer = g_byte_array_new();
    unsigned next_merge = FIRST_MERGE;
    for (struct batch batch; history_next(history, &cursor, until, buffer, &batch);) {
        add_batch(counts, &batch);
        if (counts->len >= next_merge) {
            merge(counts);
            next_merge = MAX(FIRST_MERGE, 2 * counts->len);
        }
    }
    merge(counts);
    return counts;
}

/* Adds the file whose counts start at `first`. Returns where the next file's start. */
static unsigned add_file(struct round_counts *active, struct view *view, const GArray *counts,
                         unsigned first)
{
    const struct count *all = (const struct count *)counts->data;
    unsigned end = first;
    while (end < counts->len && all[end].file == all[first].file)
        end++;

    struct inode inode;
    if (!lookup_file(view, all[first].file, &inode))
        return end;
    struct round_file file = {.demand_count = end - first};
    lookup_describe(view, &inode, &file, active->holders);
    g_array_append_val(active->files, file);
    for (unsigned i = first; i < end; i++) {
        struct round_demand demand = {all[i].node, MAX(all[i].reads, 0), all[i].writes};
        g_array_append_val(active->demand, demand);
    }
    return end;
}

struct round_counts round_counts_take(struct history *history, struct database *database,
                                      const struct marks *from, const struct marks *until)
{
    g_autoptr(GArray) counts = count_requests(history, *from, until);
    struct round_counts active = {
        .files = g_array_new(false, false, sizeof(struct round_file)),
        .demand = g_array_sized_new(false, false, sizeof(struct round_demand), counts->len + 1),
        .holders = g_array_sized_new(false, false, sizeof(struct copy_holder), 1),
    };
    for (unsigned next = 0; next < counts->len;) {
        auto_view struct view view = view_read(database);
        for (int i = 0; i < FILES_PER_VIEW && next < counts->len; i++)
            next = add_file(&active, &view, counts, next);
    }

    /* Only now have the arrays stopped moving. */
    const struct round_demand *demand = (const struct round_demand *)active.demand->data;
    const struct copy_holder *holders = (const struct copy_holder *)active.holders->data;
    for (unsigned i = 0; i < active.files->len; i++) {
        struct round_file *file = &g_array_index(active.files, struct round_file, i);
        file->demand = demand;
        file->holders = holders;
        demand += file->demand_count;
        holders += file->holder_count;
    }
    return active;
}

void round_counts_clear(struct round_counts *active)
{
    g_array_unref(active->files);
    g_array_unref(active->demand);
    g_array_unref(active->holders);
}
