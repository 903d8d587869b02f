/* The bytes that prediction may spend.
 *
 * The rival is plain LRU, so one runs alongside, on paper. Whatever it would have fetched is
 * earned, with a small allowance on top, and whatever is really fetched is paid for. A predicted
 * copy that gets read thus pays for itself, one that does not is lost, and a miss that better
 * eviction avoids is there to spend. */
#pragma once

#include "replicator/policy/cache.h"

struct budget {
    struct cache *rival;
    double balance;
    double allowance;
    double mean_miss; /* in bytes, lately */

    /* How far the cache has fallen behind the rival, in half-lives: see value.h. */
    double regret;
    double lead; /* hits that the rival missed, set against the next regrets */
};

void budget_open(struct budget *budget, const struct cache *cache, double allowance);
void budget_close(struct budget *budget);

/* Returns whether the rival would have had the file. */
bool budget_note_request(struct budget *budget, const struct cache *cache,
                         const struct cache_entry *entry, const struct policy_request *request);
void budget_note_copy(struct budget *budget, const struct cache_offer *offer);
void budget_note_removal(struct budget *budget, uint64_t file);

/* Whether a copy with this chance of being read is worth the bytes that it may waste. The less is
 * left, the surer it has to be. */
bool budget_affords(const struct budget *budget, uint64_t size, double chance);

/* How many files to keep ahead of a reader who has gone as foreseen `steps` times, and for whom
 * `outstanding` bytes have been fetched and not yet read. */
unsigned budget_lead(const struct budget *budget, unsigned steps, double outstanding);
