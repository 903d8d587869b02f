/* What the three predictors of `auto` share: a way to offer a file, and a reader's recent past. */
#pragma once

#include "replicator/policy/auto/value.h"

#define FORECAST_STREAMS 1024

/* One reader's run of requests. Readers have no names: each request names the one before. */
struct stream {
    uint64_t last, last_directory;
    unsigned fresh;        /* reads in a row that LRU would have missed */
    unsigned in_directory; /* of those, the latest that were in one directory */

    /* Its place on a trail: an order of reads that was seen before. */
    uint64_t expected;
    uint64_t tip;   /* the farthest file offered */
    unsigned steps; /* taken as expected, in a row */
    unsigned lead;  /* files from the reader to the tip */
    double mean_size;
};

/* The making of offers after one request. */
struct forecast {
    struct cache *cache;
    struct valuer *valuer;
    const struct policy_request *request;
    GArray *offers;
    struct budget budget; /* a copy, less what has been offered */
    unsigned lookahead;   /* the most files to be ahead of one reader */
};

/* Moves the stream of a request on to it. Two streams may collide, and one then starts anew. */
struct stream *stream_follow(struct stream streams[FORECAST_STREAMS],
                             const struct policy_request *request, bool fresh);

/* The stream whose last request was for `file`, or NULL. */
struct stream *stream_find(struct stream streams[FORECAST_STREAMS], uint64_t file);

/* Whether a file is written so much that it should stay at its floor. */
bool forecast_is_write_intensive(const struct knowledge_file *known);

/* The most bytes to be ahead of one reader. */
double forecast_room(const struct forecast *forecast);

/* Offers a file unless it is held, or would plainly be declined. Returns whether it did. */
bool forecast_offer(struct forecast *forecast, uint64_t file, uint64_t size, enum copy_cause cause,
                    double chance);

/* The same for a file that the cluster knows, if the budget affords it. */
void forecast_wager(struct forecast *forecast, uint64_t file, enum copy_cause cause, double chance);
