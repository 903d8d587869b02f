/* The node's LMDB environment, and views of the replicated state in it.
 *
 * The state is one ordered map, whose keys start with a byte that names their table. A view reads
 * it as of one moment, through up to two layers of changes that exist only in memory. */
#pragma once

#include <lmdb.h>

#include "common/codec.h"
#include "common/error.h"

/* Stored: never renumber. */
enum table {
    TABLE_CLUSTER = 1,
    TABLE_MEMBERS = 2,    /* node */
    TABLE_SETTINGS = 3,   /* name */
    TABLE_NOTES = 4,      /* space, key */
    TABLE_FAILURES = 5,   /* node, stream, sequence */
    TABLE_CLAIMS = 6,     /* claim */
    TABLE_TOKENS = 7,     /* inode */
    TABLE_LOCKS = 8,      /* inode, node */
    TABLE_ORPHANS = 9,    /* inode */
    TABLE_CLOSED = 10,    /* node, inode */
    TABLE_CONFLICTS = 11, /* journal position */
    TABLE_INODES = 12,    /* inode */
    TABLE_ENTRIES = 13,   /* directory, name */
    TABLE_ALIASES = 14,   /* inode, directory, name: the names other than the inode's own */
    TABLE_TARGETS = 15,   /* inode */
    TABLE_XATTRS = 16,    /* inode, name */
    TABLE_COPIES = 17,    /* inode */
    TABLE_TERMS = 18,     /* id */
    TABLE_MERGED = 19,    /* inode, as a lost history numbered it */
};

#define KEY_LIMIT 320

struct key {
    uint16_t length;
    uint8_t bytes[KEY_LIMIT];
};

struct key key_of_table(enum table table);
struct key key_of(enum table table, uint64_t number);
void key_add_number(struct key *key, uint64_t number);
void key_add_bytes(struct key *key, struct slice bytes);
struct slice key_slice(const struct key *key);

/* False if its table is keyed by one number, and it is anything else. A walk that goes on from each
 * number would never get past such a key. */
bool key_is_well_formed(struct slice key);

/* The `index`th number of a key, and what follows its first `numbers` numbers. */
uint64_t key_number(struct slice key, unsigned index);
struct slice key_rest(struct slice key, unsigned numbers);

struct database;
struct layer;

/* Opens the environment in the directory `path`: once per process, after any fork. Only the
 * replicator (or a verb that has locked it out) may ask for `writable`, which also creates it.
 * Writes are synced as they commit. */
int database_open(const char *path, bool writable, struct database **out, struct error *error);
void database_close(struct database *database);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(MDB_cursor, mdb_cursor_close)

/* For the journal, which keeps its entries beside the state and copies the state whole. */
MDB_env *database_environment(const struct database *database);
MDB_dbi database_state(const struct database *database);
MDB_dbi database_journal(const struct database *database);

/* Frees the slots of readers that were killed, which would make the file grow for ever. */
void database_reap_readers(struct database *database);

struct view {
    struct database *database;
    MDB_txn *transaction;
    bool writable;
    /* Changes above the mirror. Those with a sequence up to `applied` are ignored. */
    const struct layer *overlay;
    uint64_t applied;
    /* If set, it takes this view's writes. */
    struct layer *scratch;
    /* The first LMDB failure. From then on the view finds nothing, and cannot commit. */
    int status;
};

/* `auto_view struct view view = view_read(database);` Keep a view briefly, and never across a
 * wait. It belongs to one thread. What it returns is valid until it ends or is written to. */
#define auto_view __attribute__((cleanup(view_end)))
struct view view_read(struct database *database);
struct view view_write(struct database *database);

/* Both end the view; view_end() discards its writes, and may be repeated. */
int view_commit(struct view *view, struct error *error);
void view_end(struct view *view);

bool view_get(struct view *view, const struct key *key, struct slice *value);
void view_put(struct view *view, const struct key *key, struct slice value);
void view_delete(struct view *view, const struct key *key);

/* Whether a value decoded. If not, the mirror is damaged, and the view fails. */
bool view_decoded(struct view *view, const struct decoder *in);

/* Visits in order the keys that start with `prefix` and, if `after` is given, are greater than
 * it. The visitor returns false to stop, and must not write to the view. */
typedef bool view_visitor(struct slice key, struct slice value, void *context);
void view_scan(struct view *view, const struct key *prefix, const struct key *after,
               view_visitor *visit, void *context);

/* Finds the least key that starts with `prefix` and is greater than `*key`, which may be empty,
 * and stores it there. Slower than view_scan(), but the loop around it may write. */
bool view_next(struct view *view, const struct key *prefix, struct key *key, struct slice *value);
bool view_has_prefix(struct view *view, const struct key *prefix);
void view_delete_prefix(struct view *view, const struct key *prefix);
