/* Files that this node may soon read. Each is only named here: odds.h says how likely it is. */
#pragma once

#include "replicator/policy/auto/forecast.h"

/* What has followed the file in hand, at any site; and, for a stream that keeps to a known order,
 * more and more of that order. */
void guess_successors(struct forecast *forecast);

/* The other files of a small directory. */
void guess_neighbours(struct forecast *forecast);

/* What other nodes have begun to read since `*cursor`: see knowledge_next_news. */
void guess_news(struct forecast *forecast, uint64_t *cursor);
