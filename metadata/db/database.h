/* The node's LMDB environment, and views of the replicated state in it.
 *
 * The state is one ordered map, whose keys start with a byte that names their table. A view reads
 * it as of one moment, through up to two layers of changes that exist only in memory. */
#pragma once

#include <lmdb.h>

#include "common/codec.h"
#include "common/error.h"
#include "metadata/shared_page.h"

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

/* False if it is in no table, or if its table is keyed by one number and it is anything else. A
 * walk that goes on from each number would never get past such a key. */
bool key_is_well_formed(struct slice key);

/* The `index`th number of a key, and what follows its first `numbers` numbers. */
uint64_t key_number(struct slice key, unsigned index);
struct slice key_rest(struct slice key, unsigned numbers);

struct database;
struct environment;
struct layer;

/* Opens the mirror in the directory `path`: once per process, after any fork. Only the replicator
 * (or a verb that has locked it out) may ask for `writable`, which also creates it. Writes are
 * synced as they commit. Returns -EUCLEAN if the file is too damaged to be opened. */
int database_open(const char *path, bool writable, struct database **out, struct error *error);

/* For a node's two processes. Damage that either finds stops both from using the mirror, and both
 * follow its file when that is replaced. A file that cannot be opened counts as such damage. */
int database_open_shared(const char *path, bool writable, struct shared_page *shared_page,
                         struct database **out, struct error *error);
void database_close(struct database *database);

/* `auto_database struct database *database = NULL;` */
#define auto_database __attribute__((cleanup(database_clear)))
void database_clear(struct database **database);

G_DEFINE_AUTOPTR_CLEANUP_FUNC(MDB_cursor, mdb_cursor_close)

const char *database_path(const struct database *database);
MDB_env *database_environment(const struct database *database);

/* Whether release 0.1.0 wrote it. Its rows then have no checks, and it can only be read. */
bool database_is_plain(struct database *database);

/* Frees the slots of readers that were killed, which would make the file grow for ever. */
void database_reap_readers(struct database *database);

/* Reads every page and row. Returns -EUCLEAN if one is damaged. */
int database_check(struct database *database, struct error *error);

/* Fails every view of a shared database, until the replicator clears `damaged` in the page. */
void database_condemn(struct database *database, const char *reason);
bool database_is_condemned(const struct database *database);

/* Each takes the mirror in `from`, which must be closed and on the same disk, in one step. Views
 * that have begun keep the old one. database_move() is for a mirror that nobody has open. */
int database_replace(struct database *database, const char *from, struct error *error);
int database_move(const char *from, const char *to, struct error *error);

/* Deletes a closed mirror, with its directory. */
void database_remove(const char *path);

/* A mirror's two B-trees. */
enum tree {
    TREE_STATE,
    TREE_JOURNAL,
    TREE_COUNT,
};

struct view {
    struct database *database;
    bool writable;
    /* Changes above the mirror. Those with a sequence up to `applied` are ignored. */
    const struct layer *overlay;
    uint64_t applied;
    /* If set, it takes this view's writes. */
    struct layer *scratch;
    /* The first failure. From then on the view finds nothing, and cannot commit. */
    int status;
    /* What was wrong with the mirror, if a check has failed. */
    const char *damage;
    /* If set, damage does not fail the view, which passes over what it cannot read. */
    bool tolerant;

    /* Private. */
    struct environment *environment;
    MDB_txn *transaction;
    MDB_cursor *cursors[TREE_COUNT];
    uint64_t sums[TREE_COUNT];
    size_t roots[TREE_COUNT]; /* a writer's: the trees' first pages, as last committed */
};

/* `auto_view struct view view = view_read(database);` Keep a view briefly, and never across a
 * wait. It belongs to one thread. What it returns is valid until it ends or is written to. */
#define auto_view __attribute__((cleanup(view_end)))
struct view view_read(struct database *database);
struct view view_write(struct database *database);

/* Reads a mirror that may be condemned. Each row is checked, but it may be of an older commit
 * unless view_check_state() passes. */
struct view view_salvage(struct database *database);

/* Reads all of the state, and fails the view unless it is whole and current. */
void view_check_state(struct view *view);

/* LMDB holds a transaction's changed pages in memory: a long job renews its view after this many.
 */
#define TRANSACTION_BYTES (16 << 20)

/* Commits, and goes on in a new transaction. */
int view_renew(struct view *view, struct error *error);

/* Both end the view; view_end() discards its writes, and may be repeated. */
int view_commit(struct view *view, struct error *error);
void view_end(struct view *view);

bool view_get(struct view *view, const struct key *key, struct slice *value);
void view_put(struct view *view, const struct key *key, struct slice value);
void view_delete(struct view *view, const struct key *key);

/* Whether a value decoded. If not, the view fails. */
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
