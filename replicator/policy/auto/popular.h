/* Fetching what other nodes read, as far as this node has proved to share their taste.
 *
 * For each level of popularity it counts the files that reached it unread here, and how many of
 * them were read here afterwards. That takes no fetching, and a node with work of its own to do
 * learns to fetch nothing. */
#pragma once

#include "replicator/policy/auto/forecast.h"

struct taste {
    uint64_t cursor; /* in the knowledge's news */
    double announced[KNOWLEDGE_LEVELS];
    double wanted[KNOWLEDGE_LEVELS];
};

/* For the first read of a file at this node. */
void popular_note_first_read(struct taste *taste, const struct cache *cache, uint64_t file);

void popular_predict(struct forecast *forecast, struct taste *taste);
