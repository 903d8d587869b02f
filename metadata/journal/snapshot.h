/* The whole state in one zstd file: for a node that cannot catch up by records, and for backups.
 * Memory is bounded however large the state is. */
#pragma once

#include <stdatomic.h>

#include "metadata/journal/entries.h"

struct snapshot_header {
    struct checksum cluster;
    struct tip tip;
};

/* Checks all of the state as the view has it, and then writes it. Returns -EUCLEAN if it is
 * damaged. */
int snapshot_write(struct view *view, int fd, struct error *error);

/* Likewise, to make or replace the private file `path`, whole or not at all. */
int snapshot_save(struct view *view, const char *path, struct error *error);

/* Reads all of the file. Returns -EINVAL if it is no snapshot, damaged or cut short. */
int snapshot_verify(int fd, struct snapshot_header *header, struct error *error);

/* Likewise, and visits every row in order. Believe them only if it succeeds. */
int snapshot_scan(int fd, view_visitor *visit, void *context, struct error *error);

/* Makes the state that of a verified file, by writing what differs. If that is too much for one
 * transaction, `*torn` is set before the first of several, and only loading the file again mends
 * a failure. Meanwhile each key has its old value or its new one. */
int snapshot_load(struct database *database, int fd, atomic_bool *torn, struct error *error);

/* In the journal's directory: a verified snapshot that is yet to be loaded, or loaded in part. */
#define SNAPSHOT_PENDING "snapshot"

/* Verifies the file at `path`, which must be in `directory`, and makes it the pending one. */
int snapshot_make_pending(const char *directory, const char *path, struct error *error);

/* Loads the pending snapshot and deletes it. Returns 1, or 0 if there is none. */
int snapshot_load_pending(struct database *database, const char *directory, atomic_bool *torn,
                          struct error *error);
