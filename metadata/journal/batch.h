/* A batch is a run of encoded records, each behind its length: what is sent, and what commits as
 * one. */
#pragma once

#include "metadata/record.h"

/* A batch is closed once it has this many bytes, so it can exceed them by one record. */
#define BATCH_TARGET (256 * 1024)
#define BATCH_LIMIT (BATCH_TARGET + RECORD_LIMIT + 16)

/* The end of a journal. Its digest covers every record so far, so two journals with equal tips are
 * equal. */
struct tip {
    uint64_t position, digest;
};

bool tip_equal(struct tip a, struct tip b);
struct tip tip_after_record(struct tip tip, struct slice record);
struct tip tip_after_batch(struct tip tip, struct slice batch);

void batch_add(GByteArray *batch, const struct record *record);

/* Adds a record of the head's own, which has no sequence. */
void batch_add_head_record(GByteArray *batch, uint32_t head, struct record record);

/* These two draw the term's id, if the level has ids. */
void batch_add_term(GByteArray *batch, uint32_t head, uint64_t level, uint64_t number,
                    enum origin origin);
void batch_add_level(GByteArray *batch, uint32_t head, uint64_t level, enum origin origin);

/* Takes the first record off a batch. False at its end, or where it is damaged. */
bool batch_next(struct slice *batch, struct slice *record);

struct timespec record_time_now(void);
