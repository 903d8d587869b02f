/* Checked rows: all that is read from or written to a mirror's two trees passes through here.
 *
 * A row's checksum proves that it is as it was written. Its link to the next key proves that no row
 * lies between the two, so a key that is not found is absent, and a scan is whole. The sum of a
 * tree's checksums, kept with each commit, lets a pass over all rows prove that none is an old one.
 *
 * A check that fails, fails the view and condemns its database. What is returned is valid until the
 * view ends or is written to. */
#pragma once

#include "metadata/db/environment.h"

struct row {
    struct slice key, value;
};

bool rows_get(struct view *view, enum tree tree, struct slice key, struct slice *value);
bool rows_last(struct view *view, enum tree tree, struct row *row);

/* A key starts with a table's byte, or has several bytes. */
void rows_put(struct view *view, enum tree tree, struct slice key, struct slice value);
void rows_delete(struct view *view, enum tree tree, struct slice key);

/* What the tree's rows take of the disk. */
uint64_t rows_bytes(struct view *view, enum tree tree);

/* A place in a tree. The view must not be written to while it is in use. */
struct row_cursor {
    struct row row;

    /* Private. */
    struct view *view;
    enum tree tree;
    MDB_cursor *lmdb;
    bool is_for_writing;
    uint64_t key_hash, checksum;
    uint32_t next_key; /* its tag, by this row's link */
};

/* `auto_row_cursor struct row_cursor cursor = row_cursor_open(view, tree);` */
#define auto_row_cursor __attribute__((cleanup(row_cursor_close)))
struct row_cursor row_cursor_open(struct view *view, enum tree tree);
void row_cursor_close(struct row_cursor *cursor);

/* To the first row from `key` on, which may be empty; and to the next. False at the end. */
bool row_cursor_seek(struct row_cursor *cursor, struct slice key);
bool row_cursor_next(struct row_cursor *cursor);

/* Reads every row, and fails the view unless they add up to the tree's sum. */
void rows_check(struct view *view, enum tree tree);

/* The sum of a tree's rows. Equal rows have equal sums, however they came about. */
uint64_t rows_sum(struct view *view, enum tree tree);

/* For database.c. Both return an LMDB status, and must run in a trap. */
int rows_create(const struct environment *environment, MDB_txn *transaction);
int rows_recognize(struct environment *environment, MDB_txn *transaction);

/* For view.c: the first and the last thing that a view does. */
void rows_begin(struct view *view);
void rows_seal(struct view *view);
