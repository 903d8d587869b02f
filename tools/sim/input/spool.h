/* A long list of requests, kept on disk so that memory does not grow with a trace's length, and
 * read back in order of time. A short list never leaves memory. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "common/error.h"

struct spooled_request {
    int64_t time; /* microseconds */
    uint64_t size;
    uint32_t file, client;
    uint32_t site; /* the label that the trace gave, if it gives any */
    bool write;
};

typedef struct spool Spool;

/* `run_length` requests are held in memory at a time. */
struct spool *spool_new(size_t run_length);
void spool_free(struct spool *spool);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Spool, spool_free)

int spool_append(struct spool *spool, const struct spooled_request *request, struct error *error);

/* How many requests were earlier than the one before them. */
uint64_t spool_disorder(const struct spool *spool);

/* Calls `visit` on each request, earliest first, until it returns a negative errno. Requests of
 * the same time keep their order, or reverse it if the whole list ran from newest to oldest.
 * Nothing may be appended afterwards. A spool with no disorder may be read by many threads. */
int spool_each(struct spool *spool,
               int (*visit)(void *context, const struct spooled_request *request), void *context,
               struct error *error);
