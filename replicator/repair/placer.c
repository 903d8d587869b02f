#include "replicator/repair/placer.h"

/* The catalog hears of an eviction late, so a promoted copy may be gone. Its node checks it, and
 * has this long to say so before another is demoted on its word. */
#define PROBATION (1500 * MILLISECOND)

#define SUBMIT_TIME (5 * SECOND)
#define RETRY_DELAY (500 * MILLISECOND)

struct placer {
    struct repair *repair;
    struct agenda *again;
    GArray *records;
    GHashTable *promoted; /* inodes */
    struct agenda *probations;
};

struct placer *placer_new(struct repair *repair, struct agenda *again)
{
    struct placer *placer = g_new0(struct placer, 1);
    placer->repair = repair;
    placer->again = again;
    placer->records = g_array_new(false, false, sizeof(struct record));
    placer->promoted = g_hash_table_new_full(g_int64_hash, g_int64_equal, g_free, NULL);
    placer->probations = agenda_new();
    return placer;
}

void placer_free(struct placer *placer)
{
    agenda_free(placer->probations);
    g_hash_table_destroy(placer->promoted);
    g_array_unref(placer->records);
    g_free(placer);
}

void placer_add(struct placer *placer, const struct holding *holding,
                const struct placement *placement)
{
    uint64_t inode = holding->file.number;
    for (unsigned i = 0; i < placement->step_count; i++) {
        const struct placement_step *step = &placement->steps[i];
        const struct copy *copy = holding_copy(holding, step->node);
        if (step->role == ROLE_PRIMARY && copy && copy->held.number) {
            g_hash_table_add(placer->promoted, g_memdup2(&inode, sizeof inode));
            agenda_add(placer->probations, inode, clock_now() + PROBATION);
        } else if (step->role != ROLE_PRIMARY && g_hash_table_contains(placer->promoted, &inode)) {
            agenda_add(placer->again, inode, clock_now() + RETRY_DELAY);
            continue;
        }
        struct record record = {.type = RECORD_PLACE,
                                .place = {inode, step->node, step->role, step->others}};
        g_array_append_val(placer->records, record);
    }
}

static void end_probations(struct placer *placer)
{
    g_autoptr(GArray) inodes = g_array_new(false, false, sizeof(uint64_t));
    agenda_take(placer->probations, inodes, G_MAXUINT, deadline_in(0));
    for (unsigned i = 0; i < inodes->len; i++)
        g_hash_table_remove(placer->promoted, &g_array_index(inodes, uint64_t, i));
}

void placer_flush(struct placer *placer)
{
    GArray *records = placer->records;
    end_probations(placer);
    if (records->len == 0)
        return;
    g_autofree int *statuses = g_new0(int, records->len);
    int status = journal_submit_many(placer->repair->node->journal, (struct record *)records->data,
                                     records->len, JOURNAL_APPLIED, deadline_in(SUBMIT_TIME),
                                     statuses, NULL);
    for (unsigned i = 0; i < records->len; i++)
        if (status < 0 || statuses[i] < 0)
            agenda_add(placer->again, g_array_index(records, struct record, i).place.inode,
                       clock_now() + RETRY_DELAY);
    g_array_set_size(records, 0);
}
