/* What the predictors of `auto` share: the request in hand, and the ways to offer a file. */
#pragma once

#include "replicator/policy/auto/logistic.h"
#include "replicator/policy/auto/stream.h"
#include "replicator/policy/auto/value.h"

#define LARGE_DIRECTORIES 1024

/* The making of offers after one request. */
struct predictor {
    struct cache *cache;
    struct valuer *valuer;
    struct budget budget; /* a copy, less what has been offered */
    struct logistic *model;
    const struct policy_request *request;
    struct request_stream *stream;
    GArray *offers;
    uint64_t *large_directories; /* those seen to be too large for neighbours, by their hash */

    unsigned lookahead; /* the most files to be ahead of one reader */
    double room;        /* bytes of the store that no guard holds */
    uint64_t free;      /* bytes of the store that neither a copy nor an offer takes */

    /* Directory entries listed, less what requests have paid for. Nothing new is listed while it is
     * positive, or random reads in a vast directory would list it each time. */
    double *work;
};

/* A guess at a file. What `strength` and `support` measure is the guesser's affair: see
 * logistic.h. */
struct candidate {
    enum guess guess;
    uint64_t file;
    uint64_t size; /* 0 to go by what the cluster knows */
    float strength, support;
};

/* Offers the file if the odds make it worth its bytes. */
void predictor_candidate(struct predictor *predictor, struct candidate candidate);

/* Offers a file unless it is held, or would plainly be declined. Returns whether it did. */
bool predictor_offer(struct predictor *predictor, uint64_t file, uint64_t size,
                     enum copy_cause cause, double chance);

/* Whether the file has a copy that was fetched ahead of a walk, and is still unread. */
bool predictor_awaits(const struct predictor *predictor, uint64_t file);

/* Makes a copy that was fetched ahead of a walk in vain the first to go. Returns whether the
 * file has such a copy. */
bool predictor_abandon(struct predictor *predictor, uint64_t file);

/* The bytes on their way to one reader beyond which no further file is sent. */
double predictor_reach(const struct predictor *predictor);

/* Appends at most `limit` entries to `children`, and counts them as work. */
void predictor_list(struct predictor *predictor, uint64_t directory, size_t limit,
                    GArray *children);
