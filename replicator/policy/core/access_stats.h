/* What a node knows of the whole cluster's requests: how much each file is wanted, and which files
 * follow it.
 *
 * Feed it every request of every node exactly once, as early as it is known: a node's own at once
 * or with the rest, the others' in batches. Batches may be late and may interleave. A cache counts
 * its own node's requests besides, so a simulation may share one of these between all caches and
 * feed it once a slot. */
#pragma once

#include "replicator/policy/core/consumers.h"
#include "replicator/policy/core/half_life.h"

#include <glib.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct policy;

#define ACCESS_STATS_SUCCESSORS 8
#define ACCESS_STATS_HALF_LIFE HALF_LIFE_LONGEST

/* File and directory ids are never 0. Times are seconds from any origin that all callers share. */
struct policy_request {
    double time;
    uint64_t file;
    uint64_t size;
    uint64_t directory;   /* that holds the file; 0 if unknown */
    uint64_t predecessor; /* what the same client or process group asked for last; 0 if nothing */
    uint32_t node;
    uint32_t count; /* of like requests that this one stands for; 0 counts as 1 */
    bool write;
    const struct policy *policy; /* that a rule names for the file; NULL for the cluster's */
};

struct access_stats_file {
    uint64_t size;
    double reads, writes; /* each counts half after every half-life */
    double demand;        /* reads again, but fading at the present pace */
    unsigned readers;     /* about how many nodes have read it since it was last written */
    bool write_intensive; /* written more than read, over the last minutes */
};

struct access_stats_successor {
    uint64_t file;
    float count;  /* of the times that it was read next */
    float chance; /* that it is */
};

struct access_stats;

/* Remembers at most `limit` files, about 200 bytes each, and forgets the least wanted beyond it. */
struct access_stats *access_stats_new(size_t limit);
void access_stats_free(struct access_stats *stats);

void access_stats_learn(struct access_stats *stats, const struct policy_request *requests,
                        size_t count);

/* For a file that has been deleted. */
void access_stats_forget(struct access_stats *stats, uint64_t file);

/* Of the files that it remembers. */
size_t access_stats_count(const struct access_stats *stats);

/* Those that have had no request since then, as uint64_t. */
GArray *access_stats_list_idle(const struct access_stats *stats, double since);

/* Returns false, and zeroes, for a file of which nothing is known. */
bool access_stats_find(const struct access_stats *stats, uint64_t file, double now,
                       struct access_stats_file *found);

/* `stats` may be NULL. */
const struct half_life *access_stats_half_life(const struct access_stats *stats);

const struct consumers *access_stats_consumers(const struct access_stats *stats);

/* Fills in the files that were read after `file`, the likeliest first. Returns how many. */
size_t access_stats_successors(const struct access_stats *stats, uint64_t file,
                               struct access_stats_successor successors[ACCESS_STATS_SUCCESSORS]);

/* A file is news when it gains a reader, and each time that its reads have doubled. Returns the
 * next one after `*cursor`, which starts at 0; or 0. Only the latest few thousand are kept. */
uint64_t access_stats_next_news(const struct access_stats *stats, uint64_t *cursor);
