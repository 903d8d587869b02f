#include "replicator/policy/core/access_stats.h"

#include "common/id_table.h"

#include <math.h>
#include <stdlib.h>

#define NEWS_KEPT 4096
#define WRITE_HALF_LIFE 120.0
#define WRITE_EXCESS 2.5 /* making a file takes a write or two, which must not count against it */
#define HABIT_SPAN 512   /* reads after which a file's successors count half, as habits change */
#define DOUBLINGS_MAX 8

struct record {
    uint64_t file;
    uint64_t size;
    double time; /* up to which the counts have decayed */
    struct half_life_counts reads;
    float writes, write_excess;
    float chances;    /* reads that a successor could have followed */
    uint32_t readers; /* a bit for each node, by its id modulo 32 */
    uint32_t writer;  /* meaningless while `writes` is 0 */
    uint8_t doublings;
    bool awaiting; /* what follows its last read, which so far says nothing against any successor */
    float followed[ACCESS_STATS_SUCCESSORS]; /* falling; 0 marks the end */
    uint64_t successors[ACCESS_STATS_SUCCESSORS];
};

struct access_stats {
    GHashTable *records;
    size_t limit;
    double now;
    struct half_life half_life;
    struct consumers consumers;
    uint64_t news_count;
    uint64_t news[NEWS_KEPT];
};

struct access_stats *access_stats_new(size_t limit)
{
    struct access_stats *stats = g_new0(struct access_stats, 1);
    stats->records = id_table_new(g_free);
    stats->limit = MAX(limit, 16);
    return stats;
}

void access_stats_free(struct access_stats *stats)
{
    if (!stats)
        return;
    g_hash_table_unref(stats->records);
    g_free(stats);
}

static double decay(double since, double now, double half_life)
{
    return now > since ? exp2((since - now) / half_life) : 1;
}

struct standing {
    double demand;
    uint64_t file;
};

static int by_rising_demand(const void *a, const void *b)
{
    const struct standing *x = a, *y = b;
    if (x->demand != y->demand)
        return x->demand < y->demand ? -1 : 1;
    return (x->file > y->file) - (x->file < y->file);
}

/* A quarter at a time, which makes the sort cheap for each request. */
static void forget_least_wanted(struct access_stats *stats)
{
    size_t count = 0;
    g_autofree struct standing *all = g_new(struct standing, g_hash_table_size(stats->records));
    GHashTableIter iterator;
    g_hash_table_iter_init(&iterator, stats->records);
    for (void *key; g_hash_table_iter_next(&iterator, &key, NULL);) {
        const struct record *record = key;
        double fading = decay(record->time, stats->now, ACCESS_STATS_HALF_LIFE);
        all[count++] =
            (struct standing){(record->reads.at[0] + record->writes) * fading, record->file};
    }
    qsort(all, count, sizeof *all, by_rising_demand);
    for (size_t i = 0; i < count / 4; i++)
        access_stats_forget(stats, all[i].file);
}

/* A newcomer takes the last place; among equals the latest goes first. */
static void note_successor(struct record *record, uint64_t file)
{
    size_t at = 0;
    record->awaiting = false;
    while (at < ACCESS_STATS_SUCCESSORS - 1 && record->successors[at] != file &&
           record->followed[at] > 0)
        at++;
    float count = record->successors[at] == file ? record->followed[at] + 1 : 1;
    for (; at > 0 && record->followed[at - 1] <= count; at--) {
        record->followed[at] = record->followed[at - 1];
        record->successors[at] = record->successors[at - 1];
    }
    record->followed[at] = count;
    record->successors[at] = file;
}

static void note_chance(struct record *record)
{
    record->awaiting = true;
    if (++record->chances < HABIT_SPAN)
        return;
    record->chances /= 2;
    for (size_t i = 0; i < ACCESS_STATS_SUCCESSORS; i++)
        record->followed[i] /= 2;
}

static uint32_t reader_bit(uint32_t node)
{
    return 1U << node % 32;
}

static void announce(struct access_stats *stats, struct record *record, uint32_t node)
{
    uint32_t reader = reader_bit(node);
    bool news = !(record->readers & reader);
    record->readers |= reader;
    for (;
         record->doublings < DOUBLINGS_MAX && record->reads.at[0] > (1 << record->doublings) - 0.5;
         record->doublings++)
        news = true;
    if (news)
        stats->news[stats->news_count++ % NEWS_KEPT] = record->file;
}

static void learn(struct access_stats *stats, const struct policy_request *request)
{
    if (g_hash_table_size(stats->records) + 2 > stats->limit)
        forget_least_wanted(stats);
    stats->now = MAX(stats->now, request->time);

    struct record *record = id_table_obtain(stats->records, request->file, sizeof *record);
    bool first = record->reads.at[0] + record->writes == 0;
    if (first || request->time >= record->time) {
        double fading = decay(record->time, request->time, ACCESS_STATS_HALF_LIFE);
        half_life_fade(&record->reads, request->time - record->time);
        record->writes *= (float)fading;
        record->write_excess *= (float)decay(record->time, request->time, WRITE_HALF_LIFE);
        record->time = request->time;
        record->size = request->size;
    }
    float count = (float)MAX(request->count, 1);
    record->write_excess += request->write ? count : -count;
    if (request->write) {
        record->writes += count;
        if (first || record->readers || record->writer != request->node)
            consumers_note_write(&stats->consumers, request->directory, request->node);
        record->writer = request->node;
        record->readers = 0;
        return;
    }

    half_life_count(&stats->half_life, request->time, &record->reads, count,
                    g_hash_table_size(stats->records));
    if (record->writes > 0 && record->writer != request->node &&
        !(record->readers & reader_bit(request->node)))
        consumers_note_read(&stats->consumers, request->directory, record->writer, request->node);
    note_chance(record);
    announce(stats, record, request->node);
    if (request->predecessor && request->predecessor != request->file)
        note_successor(id_table_obtain(stats->records, request->predecessor, sizeof *record),
                       request->file);
}

void access_stats_learn(struct access_stats *stats, const struct policy_request *requests,
                        size_t count)
{
    for (size_t i = 0; i < count; i++)
        learn(stats, &requests[i]);
}

void access_stats_forget(struct access_stats *stats, uint64_t file)
{
    g_hash_table_remove(stats->records, &file);
}

size_t access_stats_count(const struct access_stats *stats)
{
    return g_hash_table_size(stats->records);
}

GArray *access_stats_list_idle(const struct access_stats *stats, double since)
{
    GArray *files = g_array_new(false, false, sizeof(uint64_t));
    GHashTableIter iterator;
    g_hash_table_iter_init(&iterator, stats->records);
    for (void *key; g_hash_table_iter_next(&iterator, &key, NULL);) {
        const struct record *record = key;
        if (record->time < since)
            g_array_append_val(files, record->file);
    }
    return files;
}

bool access_stats_find(const struct access_stats *stats, uint64_t file, double now,
                       struct access_stats_file *found)
{
    const struct record *record = stats ? id_table_find(stats->records, file) : NULL;
    *found = (struct access_stats_file){0};
    if (!record || record->reads.at[0] + record->writes == 0)
        return false;
    double fading = decay(record->time, now, ACCESS_STATS_HALF_LIFE);
    found->size = record->size;
    found->reads = record->reads.at[0] * fading;
    found->demand = record->reads.at[stats->half_life.best];
    found->demand *= stats->half_life.best
                         ? decay(record->time, now, half_life_best(&stats->half_life))
                         : fading;
    found->writes = record->writes * fading;
    found->readers = (unsigned)__builtin_popcount(record->readers);
    found->write_intensive =
        record->write_excess > WRITE_EXCESS &&
        record->write_excess * decay(record->time, now, WRITE_HALF_LIFE) > WRITE_EXCESS;
    return true;
}

const struct half_life *access_stats_half_life(const struct access_stats *stats)
{
    static const struct half_life steady = {0};
    return stats ? &stats->half_life : &steady;
}

const struct consumers *access_stats_consumers(const struct access_stats *stats)
{
    return &stats->consumers;
}

size_t access_stats_successors(const struct access_stats *stats, uint64_t file,
                               struct access_stats_successor successors[ACCESS_STATS_SUCCESSORS])
{
    const struct record *record = stats ? id_table_find(stats->records, file) : NULL;
    if (!record)
        return 0;

    /* A file that was written, or whose own batch is late, has more successors than reads. */
    size_t count = 0;
    float total = 0;
    for (; count < ACCESS_STATS_SUCCESSORS && record->followed[count] > 0; count++)
        total += record->followed[count];
    for (size_t i = 0; i < count; i++)
        successors[i] = (struct access_stats_successor){
            record->successors[i], record->followed[i],
            record->followed[i] / (MAX(record->chances - record->awaiting, total) + 1)};
    return count;
}

uint64_t access_stats_next_news(const struct access_stats *stats, uint64_t *cursor)
{
    if (!stats || *cursor >= stats->news_count)
        return 0;
    if (stats->news_count - *cursor > NEWS_KEPT)
        *cursor = stats->news_count - NEWS_KEPT;
    return stats->news[(*cursor)++ % NEWS_KEPT];
}
