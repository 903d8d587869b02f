/* What client.c and server.c agree on, and the counters that both keep. */
#pragma once

#include "common/net/http.h"
#include "common/thread/lock.h"

#define HEADER_VERSION "Aspenfs-Protocol"
#define HEADER_ERRNO "Aspenfs-Errno"

struct traffic_table {
    struct mutex mutex;
    GHashTable *members;
};

void traffic_init(struct traffic_table *table);
void traffic_clear(struct traffic_table *table);
void traffic_add(struct traffic_table *table, uint32_t member, struct http_traffic more);
struct http_traffic traffic_get(struct traffic_table *table, uint32_t member);

/* Hands a producer's pieces to a library that brings its own buffer. */
struct body_spool {
    GByteArray *piece;
    size_t offset;
    http_producer *produce; /* NULL once it has ended */
    void *context;
};

/* Returns the bytes copied, 0 at the end of the stream, or the producer's failure. */
ssize_t spool_read(struct body_spool *spool, void *buffer, size_t size);
