/* Files that this node may soon read. Each is only named here: logistic.h says how likely it is. */
#pragma once

#include "replicator/policy/auto/predictor.h"

/* What has followed the file in hand, at any site; and, for a stream that keeps to a known order,
 * more and more of that order. */
void guess_successors(struct predictor *predictor);

/* The other files of a small directory. */
void guess_neighbours(struct predictor *predictor);

/* What other nodes have begun to read since `*cursor`: see access_stats_next_news. */
void guess_news(struct predictor *predictor, uint64_t *cursor);
