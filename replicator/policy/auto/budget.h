/* The bytes that prediction may spend, and the price of a miss that follows from them.
 *
 * The shadow (core/shadow.h) only limits the worst case. The budget aims far closer: at LRU's bytes
 * and a small allowance. Prediction pays for each copy from its balance, and the allowance flows
 * into that. A copy that is then read is refunded; one that is not stays a loss. What eviction
 * saves against LRU goes into a reserve, which pays debts, and a bonus for each good guess.
 *
 * The price is how many bytes it is worth to save one miss. It rises with the balance and falls
 * with debt. It does so gently, since a steady price buys more than one that swings; what ends the
 * spending is a small overdraft. Every amount is a multiple of the node's own misses or of its
 * store, so the size of files plays no part. */
#pragma once

#include "replicator/policy/core/shadow.h"

#define REACH_SHARE 64 /* a lead that is wasted costs no more than this part of the store */

struct budget {
    const struct cache *cache;
    double allowance; /* as a share of LRU's bytes */
    double balance, reserve;
    double granted; /* of the allowance, into the balance */
    double planned; /* bytes that rounds have sent early, and that may well be read yet */
    double time;    /* up to which the accounts have faded */

    /* LRU's misses, up to as many as the means remember; their bytes; the squares of those. */
    double misses, mean_miss, mean_square;
    double noise; /* bytes by which chance alone may set two caches apart */

    double price;         /* for fetching */
    double keeping_price; /* for ranks, which are kept: it moves slowly, and counts the reserve */

    struct traffic edge; /* what eviction has saved against LRU, of late */

    /* How far the cache has fallen behind LRU, in half-lives: see value.h. */
    double regret;
    double lead; /* what LRU missed, set against the next regrets */
};

void budget_open(struct budget *budget, const struct cache *cache, double allowance);

/* `entry` is from before the request is counted. */
void budget_note_read(struct budget *budget, const struct cache_entry *entry,
                      const struct policy_request *request);
void budget_note_copy(struct budget *budget, const struct cache_entry *entry,
                      const struct cache_offer *offer);

/* Spends on a prediction. budget_note_copy does so by itself. */
void budget_pay(struct budget *budget, uint64_t bytes);

/* A copy is about to go. If a round had sent it early, and it is unread, that is now a loss. */
void budget_note_loss(struct budget *budget, const struct cache_entry *entry);

/* For a guess that has turned out to cost nothing. */
void budget_refund(struct budget *budget, const struct cache_entry *entry);

/* For `status`: the debt, or what good guesses have earned beyond the allowance. Before the first
 * miss, what a first walk may take on trust. */
double budget_left(const struct budget *budget);

/* Whether the cache may lack `size` bytes more of what LRU holds. With no record either way it may
 * lack `stake`, a share of the store; more as eviction wins, and nothing once it has lost. */
bool budget_trusts(const struct budget *budget, double stake, uint64_t size);

/* Whether the bytes that a copy may waste are worth its chance of saving a miss. */
bool budget_affords(const struct budget *budget, uint64_t size, double chance);

/* Whether a round has sent it before this node ever asked for it. `entry` may be NULL. */
bool budget_is_early_plan(const struct cache_entry *entry, enum copy_cause cause);

/* Whether a copy that a round has planned can be paid for. */
bool budget_takes_plan(const struct budget *budget, const struct cache_entry *entry, uint64_t size);

/* 1, or less the deeper the debt, not counting `outstanding` bytes that are about to be read. */
double budget_confidence(const struct budget *budget, double outstanding);

/* How many files to keep ahead of a reader who has gone as foreseen `steps` times. */
unsigned budget_lead(const struct budget *budget, unsigned steps, double outstanding);
