#include "replicator/policy/core/read_history.h"

#include "common/id_table.h"

#define GENERATION_ROUNDS 60
#define GENERATION_FILES 200000

struct read_history {
    GHashTable *young, *old; /* of struct file_readers */
    unsigned age;
};

static void free_readers(void *readers)
{
    g_free(((struct file_readers *)readers)->each);
    g_free(readers);
}

void *read_history_open(void)
{
    struct read_history *history = g_new0(struct read_history, 1);
    history->young = id_table_new(free_readers);
    history->old = id_table_new(free_readers);
    return history;
}

void read_history_close(void *closed)
{
    struct read_history *history = closed;
    g_hash_table_unref(history->young);
    g_hash_table_unref(history->old);
    g_free(history);
}

void read_history_age(struct read_history *history)
{
    if (++history->age < GENERATION_ROUNDS && g_hash_table_size(history->young) < GENERATION_FILES)
        return;
    g_hash_table_unref(history->old);
    history->old = history->young;
    history->young = id_table_new(free_readers);
    history->age = 0;
}

static struct file_readers *readers_of(struct read_history *history, uint64_t file)
{
    void *readers;
    if (g_hash_table_steal_extended(history->old, &file, &readers, NULL))
        g_hash_table_add(history->young, readers);
    return id_table_obtain(history->young, file, sizeof(struct file_readers));
}

const struct file_readers *read_history_add(struct read_history *history,
                                            const struct round_file *file, bool with_holders)
{
    struct file_readers *readers = readers_of(history, file->file);
    uint32_t known = readers->count;
    readers->each = g_renew(struct file_reader, readers->each, known + file->demand_count);
    for (uint32_t i = 0; i < file->demand_count; i++) {
        const struct round_demand *demand = &file->demand[i];
        if (!demand->reads || (!with_holders && round_file_held_by(file, demand->node)))
            continue;
        uint32_t at = 0;
        while (at < known && readers->each[at].node != demand->node)
            at++;
        if (at == known)
            readers->each[at = readers->count++] = (struct file_reader){.node = demand->node};
        readers->each[at].reads += MIN(demand->reads, UINT32_MAX - readers->each[at].reads);
    }
    readers->each = g_renew(struct file_reader, readers->each, readers->count);
    return readers;
}

void read_history_forget(struct read_history *history, uint64_t file)
{
    g_hash_table_remove(history->young, &file);
    g_hash_table_remove(history->old, &file);
}
