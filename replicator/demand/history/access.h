/* Requests as the history keeps them and nodes exchange them: in batches, each from one node. */
#pragma once

#include "metadata/tables/cluster.h"

#define ACCESS_BATCH_LIMIT 4096 /* accesses */
#define ACCESS_BATCH_BYTES (256 * 1024)
#define ACCESS_COUNT_LIMIT (1 << 24)

/* Stored: never renumber. */
enum access_kind {
    ACCESS_READ = 0,
    ACCESS_WRITE = 1,
    ACCESS_REWRITE = 2, /* an earlier read has turned out to be a write */
};

struct access {
    int64_t time; /* milliseconds since 1970, by its node's clock */
    uint64_t file, directory;
    uint64_t previous; /* what the same process group asked for last, or 0 */
    uint64_t size;
    enum access_kind kind;
    uint32_t count; /* of like requests in a row, from 1 */
};

/* Each is stored as its difference from the one before: about 7 bytes. */
void accesses_encode(GByteArray *out, const struct access *accesses, size_t count);

/* Appends to an array of struct access. False, with the array as it was, on bad input. */
bool accesses_decode(struct slice bytes, GArray *accesses);

/* A node numbers its batches with rising serials, near its clock in microseconds. Marks name, for
 * each node, the last serial of some stretch of history: all that one has, or has read. */
#define MARKS_LIMIT (2 * MEMBER_LIMIT)

struct marks {
    unsigned count;
    struct mark {
        uint32_t node;
        uint64_t serial;
    } list[MARKS_LIMIT];
};

/* 0 for a node that has no mark. */
uint64_t marks_get(const struct marks *marks, uint32_t node);

/* Never lowers a mark. Returns false if there is no room for another node. */
bool marks_raise(struct marks *marks, uint32_t node, uint64_t serial);

void encode_marks(GByteArray *out, const struct marks *marks);
void decode_marks(struct decoder *in, struct marks *marks);
