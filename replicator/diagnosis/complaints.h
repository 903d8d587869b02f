/* Symptoms in words: each sentence names the node, the cause and the next step. */
#pragma once

#include "replicator/cluster_view.h"

/* Why a member is down. Free the result with g_free(). */
char *complaint_of_absence(const struct member *member);

/* Appends a sentence for what ails the member itself, and one for the peers that it cannot reach.
 * `symptoms` are the member's, and may be newer than the view's. */
void complaints_add(GPtrArray *sentences, const struct cluster_view *cluster,
                    const struct member_view *entry, const struct symptoms *symptoms);
