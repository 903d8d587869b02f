/* What other nodes write, and how much of it is read here.
 *
 * Each new file is an output of two feeds: all that its writer puts in its directory, and all that
 * its writer puts anywhere. The second carries what has been learned into new directories. A feed
 * knows how far this node has read, what share it took on the way, and how long after the write.
 * Where the odds pay, outputs are sent for as they are written, until one is overdue: the reader
 * has then stopped.
 *
 * Files that one task wrote together also tend to be read together, in whatever order the feed is
 * read. So the outputs on either side of one that is read are guesses too. */
#pragma once

#include "replicator/policy/auto/predictor.h"

struct outputs;

struct outputs *outputs_new(void);
void outputs_free(struct outputs *outputs);

/* Another node has written a version. Returns whether to send for it, and then sets the offer's
 * chance. `reach` is the most bytes to have ahead of one reader. */
bool outputs_note_write(struct outputs *outputs, const struct policy_request *write,
                        const struct budget *budget, double reach, struct cache_offer *offer);

/* Learns from the read in hand, if it is the first of an output, and offers what should follow. */
void outputs_predict(struct predictor *predictor, struct outputs *outputs);
