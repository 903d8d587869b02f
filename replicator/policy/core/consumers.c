#include "replicator/policy/core/consumers.h"

#include "common/id_table.h"
#include "replicator/policy/core/topology.h"

#define ANYWHERE 0   /* the directory of a writer's own record */
#define READ_SCORE 2 /* against 1 for a write: it takes more than half of the files to gain */
#define SCORE_MIN 4
#define SCORE_MAX 32

static size_t slot_of(uint64_t key)
{
    return id_table_hash(&key) % CONSUMERS_KEPT;
}

static const struct consumer *find(const struct consumers *consumers, uint64_t directory,
                                   uint32_t writer)
{
    uint64_t key = id_table_pair(directory, writer);
    if (consumers->slots[slot_of(key)].key == key)
        return &consumers->slots[slot_of(key)];
    return directory == ANYWHERE ? NULL : find(consumers, ANYWHERE, writer);
}

static struct consumer *obtain(struct consumers *consumers, uint64_t directory, uint32_t writer)
{
    uint64_t key = id_table_pair(directory, writer);
    const struct consumer *known = find(consumers, directory, writer);
    struct consumer *slot = &consumers->slots[slot_of(key)];
    *slot = (struct consumer){key, known ? known->node : 0, known ? known->score : 0};
    return slot;
}

static void count_write(struct consumer *consumer)
{
    consumer->score -= consumer->score > 0;
}

void consumers_note_write(struct consumers *consumers, uint64_t directory, uint32_t writer)
{
    if (directory != ANYWHERE)
        count_write(obtain(consumers, directory, writer));
    count_write(obtain(consumers, ANYWHERE, writer));
}

static void count_read(struct consumer *consumer, uint32_t reader)
{
    if (consumer->score == 0)
        consumer->node = reader;
    if (consumer->node == reader)
        consumer->score = MIN(consumer->score + READ_SCORE, SCORE_MAX);
}

void consumers_note_read(struct consumers *consumers, uint64_t directory, uint32_t writer,
                         uint32_t reader)
{
    if (directory != ANYWHERE)
        count_read(obtain(consumers, directory, writer), reader);
    count_read(obtain(consumers, ANYWHERE, writer), reader);
}

uint32_t consumers_find(const struct consumers *consumers, uint64_t directory, uint32_t writer)
{
    const struct consumer *consumer = find(consumers, directory, writer);
    return consumer && consumer->score >= SCORE_MIN ? consumer->node : TOPOLOGY_NOBODY;
}
