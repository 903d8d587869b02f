/* Each reader's recent past. Readers have no names: each request names the one before. */
#pragma once

#include "replicator/policy/core/cache.h"

#define STREAMS 1024
#define STREAM_IDLE_SECONDS 60 /* after which a reader is taken to have stopped */

struct request_stream {
    uint64_t last, last_directory;

    /* Its run of fresh reads: those that LRU would have missed. */
    unsigned fresh;
    unsigned in_directory; /* of those, the latest that were in one directory */
    unsigned surveyed;     /* its length when a sweep was last considered */
    unsigned bulk;         /* the number of the sweep that serves it, or 0 */
    double started, moved;
    bool missed; /* its last read found no copy here */
    bool reread; /* it found an ordinary one that had been read before */

    /* Its place on a trail: an order of reads that was seen before. */
    uint64_t expected;
    uint64_t tip;   /* the farthest file offered */
    unsigned steps; /* taken as expected, in a row */
    unsigned lead;  /* files from the reader to the tip */
    double mean_size;
};

/* Moves the stream of a request on to it. `entry` is from before the request is counted. Two
 * streams may collide, and one then starts anew. */
struct request_stream *stream_follow(struct request_stream streams[STREAMS],
                                     const struct cache_entry *entry,
                                     const struct policy_request *request, bool shadow_hit);

/* The stream whose last request was for `file`, or NULL. */
struct request_stream *stream_find(struct request_stream streams[STREAMS], uint64_t file);
