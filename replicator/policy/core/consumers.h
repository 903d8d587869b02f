/* Which node reads what a writer puts in a directory, for the floor to send a copy there.
 *
 * Each pair of directory and writer has one candidate and a score. The candidate's first read of a
 * file raises the score, and each write lowers it, so it drains away once the reading stops. At
 * zero, the next reader becomes the candidate. A new directory starts from its writer's record. */
#pragma once

#include <stdint.h>

#define CONSUMERS_KEPT 1024 /* pairs; one that is crowded out starts anew */

struct consumers {
    struct consumer {
        uint64_t key;
        uint32_t node, score;
    } slots[CONSUMERS_KEPT];
};

void consumers_note_write(struct consumers *consumers, uint64_t directory, uint32_t writer);

/* For a node's first read of what `writer` wrote. */
void consumers_note_read(struct consumers *consumers, uint64_t directory, uint32_t writer,
                         uint32_t reader);

/* TOPOLOGY_NOBODY unless some node has lately read most of such files. */
uint32_t consumers_find(const struct consumers *consumers, uint64_t directory, uint32_t writer);
