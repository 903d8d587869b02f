/* Who has read each file, and how often, over many rounds: a policy's memory at the head. A file
 * that is not looked up for 60 to 120 rounds is forgotten, and sooner if 200,000 others are. */
#pragma once

#include "replicator/policy/core/round.h"

struct file_reader {
    uint32_t node, reads;
};

struct file_readers {
    uint64_t file;
    uint32_t count;
    struct file_reader *each; /* in order of their first read */
};

struct read_history;

/* These two suit a policy's `open_rounds` and `close_rounds`. */
void *read_history_open(void);
void read_history_close(void *history);

/* Call it once in each round, before the rest. */
void read_history_age(struct read_history *history);

/* Adds the round's reads of a file, with or without those of its holders. Returns all that are
 * remembered, which last until the history next changes. */
const struct file_readers *read_history_add(struct read_history *history,
                                            const struct round_file *file, bool with_holders);

void read_history_forget(struct read_history *history, uint64_t file);
