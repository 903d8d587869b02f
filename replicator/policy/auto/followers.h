/* Sending rising files to nodes that have not asked for them yet.
 *
 * A node predicts only when it makes a request, so one that is idle, say for the night, fetches
 * nothing. A round sees the whole cluster. It watches the files that have once ranked among the
 * most popular, and each time that the reads of one have doubled, it bets on paper that every other
 * node will read the file too. A node on which such bets are nearly always won gets the copies at
 * once. A file with a larger share of all reads is a surer bet, so the odds are kept by grade. */
#pragma once

#include "replicator/policy/core/round.h"

struct followers;

struct followers *followers_new(void);
void followers_free(struct followers *followers);

/* Settles bets by the round's reads. Call it first, in every round. */
void followers_observe(struct followers *followers, const struct round *round);

/* Places bets on input->files[index], which may be in the `top` share, and plans the copies that
 * their odds justify. */
void followers_consider(struct followers *followers, struct round *round, uint32_t index, bool top);
