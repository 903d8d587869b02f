/* The pieces of a version that this node lacks, and the proof that every other node lacks them too.
 * A failed fetch is no such proof. */
#pragma once

#include "replicator/repair/internal.h"

/* Adds the route by which peers ask what this node lacks. */
void missing_pieces_register(struct repair *repair);

/* Leaves in `pieces` those that the member lacks. It may be this node. */
int missing_pieces_filter(struct repair *repair, uint32_t member, uint64_t inode, GArray *pieces,
                          struct error *error);

/* Gets an array of struct piece, with no data, which it may change. Anything but 0 ends the walk.
 */
typedef int missing_pieces_visitor(GArray *pieces, void *context, struct error *error);

/* Visits what the replica lacks, from the root down. It goes below each part of the manifest that
 * the replica has by then. Returns what the visitor last did, or a negative errno. */
int missing_pieces_visit(struct replica *replica, const struct version *version,
                         missing_pieces_visitor *visit, void *context, struct error *error);

/* Appends to `gone` the pieces that neither this node has, nor any member that is up, and stops
 * once there are `enough`. Fails if a member does not answer. */
int missing_pieces_seek(struct repair *repair, const struct cluster_view *cluster,
                        const struct inode *file, size_t enough, GArray *gone, struct error *error);
