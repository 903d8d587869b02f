/* libcurl handles, each with the one connection that it keeps alive, waiting to be used again. */
#pragma once

#include <curl/curl.h>
#include <glib.h>
#include <stdint.h>

#include "common/thread/lock.h"

struct channel {
    char *destination;
    CURL *easy;
    CURLM *multi; /* it owns the connection, and lets a wait include other descriptors */
    int64_t idle_since;
};

struct pool {
    struct mutex mutex;
    GQueue idle; /* the latest used first */
};

void pool_init(struct pool *pool);
void pool_clear(struct pool *pool);

/* The handle has no options set. */
struct channel *pool_take(struct pool *pool, const char *destination);
void pool_give_back(struct pool *pool, struct channel *channel);

/* Closes a channel that failed, and the idle ones to the same place, which are as likely dead. */
void pool_discard(struct pool *pool, struct channel *channel);
