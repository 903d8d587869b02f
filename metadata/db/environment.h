/* One opening of a mirror's file, for the files of this folder. A database has a new one each time
 * that its file is replaced; the old one lasts as long as its views. */
#pragma once

#include <sys/types.h>

#include "common/thread/lock.h"
#include "metadata/db/database.h"

/* A map that never grows never moves under a reader, so it is this large if there is room for it.
 * ThreadSanitizer leaves less of it. */
#if defined(__SANITIZE_THREAD__)
#define MIRROR_MAP_SIZE ((size_t)1 << 33)
#else
#define MIRROR_MAP_SIZE ((size_t)1 << (sizeof(size_t) >= 8 ? 40 : 30))
#endif

extern const char *const tree_names[TREE_COUNT];

struct environment {
    MDB_env *lmdb;
    MDB_dbi trees[TREE_COUNT];
    ino_t inode;
    size_t page_size, map_size;
    const char *map; /* where the file is mapped, or NULL if that is unknown */
    bool plain;      /* release 0.1.0 wrote it: its rows have no checks, and it can only be read */
    _Atomic uint64_t latest; /* the last commit that this process has seen */
    _Atomic uint64_t sealed; /* see rows_begin() */

    struct mutex mutex;
    GPtrArray *idle_readers; /* MDB_txn, each reset and holding its slot */
};

/* The present one, or NULL if the file cannot be opened. */
struct environment *environment_acquire(struct database *database);
void environment_release(struct environment *environment);

/* Begin and end a transaction that reads; the first returns as LMDB does. A new one would take a
 * mutex that the processes share, and one that is stopped may hold. So they are kept, and renewed.
 */
int environment_begin_reader(struct environment *environment, MDB_txn **transaction);
void environment_end_reader(struct environment *environment, MDB_txn *transaction);

/* After a commit that the disk refused, makes it safe to try again, or else ends the process. */
void environment_recover(struct environment *environment);

/* The part of that which a writer does as it starts, in case the last one was killed before it
 * could. Call it inside a write transaction. */
void environment_punch_blank_blocks(int fd);

/* Whether an LMDB call succeeded. Anything but a missing key fails the view. */
bool view_succeeded(struct view *view, int status);

/* Fails the view for a reason that lasts, and condemns its database. */
void view_condemn(struct view *view, const char *reason);
