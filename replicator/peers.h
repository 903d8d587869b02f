/* The other members: what is known of them, and how to call one. To ask many at once, make the
 * calls from a fan-out (common/thread/fan_out.h). Any thread may call these. */
#pragma once

#include "common/net/client.h"
#include "replicator/cluster_view.h"
#include "replicator/node.h"

int peers_start(struct node *node, struct error *error);
void peers_stop(struct node *node);

/* The cluster as it is now, for the caller to unref. It is replaced after every commit that bears
 * on it, before the parts hear of that commit. */
struct cluster_view *peers_view(struct node *node);

/* Replaces it without a commit: time has passed, or the caller cannot wait. Hold no view. */
void peers_refresh(struct node *node);

/* http_call() to a member, at the address that the mirror has for it. Fails with -EHOSTUNREACH if
 * it is unknown or removed. A node may call itself. Hold no view. */
int peers_call(const struct node *node, uint32_t member, const struct http_call *call,
               struct error *error);
