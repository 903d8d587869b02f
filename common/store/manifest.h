/* The checksums of a file's blocks, in pages under a sparse top.
 *
 * The root of a file of one block is that block's checksum; of a file of one page, the page's; of
 * a larger one, the top's. Holes cost nothing, whatever the size.
 *
 * A manifest is either a draft, which one thread at a time may use, or sealed: then it never
 * changes, and any number of threads may read it. A draft shares its unchanged pages. */
#pragma once

#include "common/error.h"
#include "common/store/block.h"
#include "common/version.h"

#define NO_BLOCK UINT64_MAX

struct manifest;
struct replica;

/* A draft of an empty file. */
struct manifest *manifest_new(void);

/* A draft that starts as a copy of the sealed `base`. */
struct manifest *manifest_draft(const struct manifest *base);

struct manifest *manifest_ref(struct manifest *manifest);
void manifest_unref(struct manifest *manifest);

/* `auto_manifest struct manifest *manifest = NULL;` */
#define auto_manifest __attribute__((cleanup(manifest_clear)))
void manifest_clear(struct manifest **manifest);

uint64_t manifest_size(const struct manifest *manifest);

/* The size less the holes. */
uint64_t manifest_bytes(const struct manifest *manifest);

/* Zero for a hole, and past the end. */
struct checksum manifest_get(const struct manifest *manifest, uint64_t index);

/* The first block from `index` on that is no hole, or NO_BLOCK. */
uint64_t manifest_next_data(const struct manifest *manifest, uint64_t index);

/* The first block from `index` on that is a hole, or lies past the end. */
uint64_t manifest_next_hole(const struct manifest *manifest, uint64_t index);

/* The block must lie within the size: resize first. */
void manifest_set(struct manifest *draft, uint64_t index, struct checksum checksum);

/* Blocks wholly past the new size are dropped. A block must be zero past the end of the file, so
 * a caller that cuts one in the middle also puts and sets what remains of it. */
void manifest_resize(struct manifest *draft, uint64_t size);

/* Seals the draft as version `number`, and puts its changed pages and its top into the replica,
 * with that tag. Capacity never refuses them. After a failure it is still a draft.
 * Returns -EFBIG if the top would be longer than TOP_LIMIT. */
int manifest_seal(struct manifest *draft, struct replica *replica, uint64_t number,
                  struct version *version, struct error *error);

/* Reads the sealed manifest of `version`. That of a file of one block, or of holes alone, needs
 * no I/O. Returns -ENOENT if the replica lacks a part of it, and -EBADMSG if it does not fit the
 * version's size. */
int manifest_load(struct replica *replica, const struct version *version, struct manifest **out,
                  struct error *error);

/* The index of the piece whose checksum is the root of a file of this size. */
uint64_t manifest_root_index(uint64_t size);

/* Whether a piece is one of the sealed manifest's blocks, one of its pages, or its top. */
bool manifest_includes(const struct manifest *manifest, uint64_t index, struct checksum checksum);

/* Appends to `pieces` a struct piece, with no data, for each stored part of a sealed manifest. */
void manifest_list_pieces(const struct manifest *manifest, GArray *pieces);

/* Appends to `children` a struct piece, with no data, for each page that a top lists, or each block
 * that a page lists. False if the bytes are not a top or a page. */
bool manifest_list_children(const struct piece *parent, GArray *children);
