/* What a node knows of the whole cluster's requests: how much each file is wanted, and which files
 * follow it.
 *
 * Feed it every request of every node exactly once, as early as it is known: a node's own at once
 * or with the rest, the others' in batches. Batches may be late and may interleave. A cache counts
 * its own node's requests besides, so a simulation may share one of these between all caches and
 * feed it once a slot. */
#pragma once

#include "replicator/policy/pace.h"

#include <glib.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define KNOWLEDGE_SUCCESSORS 8
#define KNOWLEDGE_HALF_LIFE PACE_LONGEST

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
};

struct knowledge_file {
    uint64_t size;
    double reads, writes; /* each counts half after every half-life */
    double demand;        /* reads again, but fading at the present pace */
    unsigned readers;     /* about how many nodes have read it since it was last written */
    bool write_intensive; /* written more than read, over the last minutes */
};

struct knowledge_successor {
    uint64_t file;
    float count;  /* of the times that it was read next */
    float chance; /* that it is */
};

struct knowledge;

/* Remembers at most `limit` files, about 200 bytes each, and forgets the least wanted beyond it. */
struct knowledge *knowledge_new(size_t limit);
void knowledge_free(struct knowledge *knowledge);

void knowledge_learn(struct knowledge *knowledge, const struct policy_request *requests,
                     size_t count);

/* For a file that has been deleted. */
void knowledge_forget(struct knowledge *knowledge, uint64_t file);

/* Of the files that it remembers. */
size_t knowledge_count(const struct knowledge *knowledge);

/* Those that have had no request since then, as uint64_t. */
GArray *knowledge_list_idle(const struct knowledge *knowledge, double since);

/* Returns false, and zeroes, for a file of which nothing is known. */
bool knowledge_find(const struct knowledge *knowledge, uint64_t file, double now,
                    struct knowledge_file *found);

/* `knowledge` may be NULL. */
const struct pace *knowledge_pace(const struct knowledge *knowledge);

/* Fills in the files that were read after `file`, the likeliest first. Returns how many. */
size_t knowledge_successors(const struct knowledge *knowledge, uint64_t file,
                            struct knowledge_successor successors[KNOWLEDGE_SUCCESSORS]);

/* A file is news when it gains a reader, and each time that its reads have doubled. Returns the
 * next one after `*cursor`, which starts at 0; or 0. Only the latest few thousand are kept. */
uint64_t knowledge_next_news(const struct knowledge *knowledge, uint64_t *cursor);
