/* The bytes that prediction may spend, and the price of a miss that follows from them.
 *
 * The shadow cache is plain LRU, so one runs alongside, on paper. What better eviction saves
 * against it goes into a reserve, with a small allowance on all that it fetches. Prediction pays
 * for each copy from its balance. One that is then read is refunded, and claims a bonus from the
 * reserve; one that is not stays a loss. So in the long run, it fetches the shadow cache's bytes
 * and the allowance.
 *
 * The price is how many bytes it is worth to save one miss. It rises with the balance and falls
 * with debt, until spending matches income. It does so gently: chance alone moves a few large files
 * in and out of either cache, and a steady price buys more than one that swings. */
#pragma once

#include "replicator/policy/core/cache.h"

struct budget {
    struct cache *shadow;
    double allowance; /* as a share of the shadow cache's bytes */
    double balance, reserve;
    double credit;    /* bytes to start with; each miss calls some in */
    double misses;    /* the shadow cache's, up to as many as the mean remembers */
    double mean_miss; /* in bytes */
    double time;      /* up to which the accounts have faded */

    double price;         /* for fetching */
    double keeping_price; /* for ranks, which are kept: it moves slowly, and counts the reserve */

    /* How far the cache has fallen behind the shadow cache, in half-lives: see value.h. */
    double regret;
    double lead; /* what the shadow cache missed, set against the next regrets */
};

void budget_open(struct budget *budget, const struct cache *cache, double allowance);
void budget_close(struct budget *budget);

/* Returns whether the shadow cache would have had the file. */
bool budget_note_request(struct budget *budget, const struct cache *cache,
                         const struct cache_entry *entry, const struct policy_request *request);
void budget_note_copy(struct budget *budget, const struct cache_offer *offer);
void budget_note_removal(struct budget *budget, uint64_t file);

/* Spends on a prediction. budget_note_copy does so by itself. */
void budget_pay(struct budget *budget, uint64_t bytes);

/* In bytes; negative in debt. */
double budget_left(const struct budget *budget);

/* Whether the bytes that a copy may waste are worth its chance of saving a miss. */
bool budget_affords(const struct budget *budget, uint64_t size, double chance);

/* 1, or less the deeper the debt, not counting `outstanding` bytes that are about to be read. */
double budget_confidence(const struct budget *budget, double outstanding);

/* How many files to keep ahead of a reader who has gone as foreseen `steps` times. */
unsigned budget_lead(const struct budget *budget, unsigned steps, double outstanding);
