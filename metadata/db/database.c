/* Opening a mirror's file, and following it when it is replaced. */
#include "metadata/db/database.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/io.h"
#include "common/log.h"
#include "common/thread/lock.h"
#include "metadata/db/environment.h"
#include "metadata/db/pages.h"
#include "metadata/db/rows.h"
#include "metadata/db/trap.h"

#define DATA_FILE "data.mdb"
#define LOCK_FILE "lock.mdb"

/* Every thread of both processes may be reading at once. */
#define READER_LIMIT 4096
#define READERS_AT_FIRST 32

const char *const tree_names[TREE_COUNT] = {"state", "journal"};

struct database {
    char *path;
    bool writable;
    struct shared_page *shared_page; /* or NULL */

    struct mutex mutex; /* guards the rest */
    struct environment *environment;
    uint32_t generation; /* the shared page's, when the file was last looked at */
};

static int find_trees(struct environment *environment, MDB_txn *transaction, bool create)
{
    int status = 0;
    for (enum tree tree = 0; status == 0 && tree < TREE_COUNT; tree++)
        status = mdb_dbi_open(transaction, tree_names[tree], create ? MDB_CREATE : 0,
                              &environment->trees[tree]);
    return status
               ?: create ? rows_create(environment, transaction)
                         : rows_recognize(environment, transaction);
}

/* A writer that was killed may have made a commit and not yet announced it to readers. LMDB notices
 * only at the next write, by which time this process would have asked for those records again. */
static int finish_last_commit(MDB_env *lmdb, int fd)
{
    MDB_txn *transaction;
    int status = mdb_txn_begin(lmdb, NULL, 0, &transaction);
    if (status)
        return status;
    environment_punch_blank_blocks(fd);
    mdb_txn_abort(transaction);
    return 0;
}

static int open_trees(struct environment *environment, bool writable)
{
    MDB_envinfo info;
    mdb_env_info(environment->lmdb, &info);
    bool fresh = info.me_last_txnid == 0;
    if (fresh && !writable)
        return ENOENT;
    MDB_txn *transaction;
    int status = mdb_txn_begin(environment->lmdb, NULL, fresh ? 0 : MDB_RDONLY, &transaction);
    if (status)
        return status;
    if ((status = TRAPPED(find_trees(environment, transaction, fresh)))) {
        mdb_txn_abort(transaction);
        return status;
    }
    status = mdb_txn_commit(transaction);
    return status == 0 && fresh ? open_trees(environment, writable) : status;
}

static MDB_txn *take_idle_reader(struct environment *environment)
{
    hold_mutex(&environment->mutex);
    GPtrArray *idle = environment->idle_readers;
    return idle->len > 0 ? g_ptr_array_steal_index(idle, idle->len - 1) : NULL;
}

int environment_begin_reader(struct environment *environment, MDB_txn **transaction)
{
    MDB_txn *idle = take_idle_reader(environment);
    if (idle && TRAPPED(mdb_txn_renew(idle)) == 0) {
        *transaction = idle;
        return 0;
    }
    g_clear_pointer(&idle, mdb_txn_abort);
    return TRAPPED(mdb_txn_begin(environment->lmdb, NULL, MDB_RDONLY, transaction));
}

void environment_end_reader(struct environment *environment, MDB_txn *transaction)
{
    mdb_txn_reset(transaction);
    hold_mutex(&environment->mutex);
    g_ptr_array_add(environment->idle_readers, transaction);
}

static void lay_in_readers(struct environment *environment)
{
    MDB_txn *transaction;
    for (unsigned i = 0;
         i < READERS_AT_FIRST &&
         TRAPPED(mdb_txn_begin(environment->lmdb, NULL, MDB_RDONLY, &transaction)) == 0;
         i++)
        environment_end_reader(environment, transaction);
}

static int open_lmdb(struct environment *environment, const char *path, bool writable)
{
    g_autofree char *data = g_build_filename(path, DATA_FILE, NULL);
    if (!pages_have_sound_start(data, MIRROR_MAP_SIZE))
        return MDB_INVALID;
    g_autofree char *lock = g_build_filename(path, LOCK_FILE, NULL);
    if (writable || access(data, F_OK) == 0)
        io_create_for_mapping(AT_FDCWD, lock);
    /* Not for its map: a commit that reuses free pages then needs no room on a full btrfs. */
    if (writable)
        io_create_for_mapping(AT_FDCWD, data);
    environment->map_size = io_mappable(MIRROR_MAP_SIZE);
    int status = mdb_env_create(&environment->lmdb);
    if (status)
        return status;
    MDB_env *lmdb = environment->lmdb;
    trap_install(lmdb);
    int fd;
    struct stat info;
    MDB_stat figures;
    if ((status = mdb_env_set_mapsize(lmdb, environment->map_size)) ||
        (status = mdb_env_set_maxreaders(lmdb, READER_LIMIT)) ||
        (status = mdb_env_set_maxdbs(lmdb, 4)) ||
        (status = mdb_env_open(lmdb, path, MDB_NOTLS | (writable ? 0 : MDB_RDONLY), 0600)) ||
        (status = mdb_env_get_fd(lmdb, &fd)) || (status = mdb_env_stat(lmdb, &figures)))
        return status;
    /* LMDB leaves this descriptor open across exec. */
    if (fcntl(fd, F_SETFD, FD_CLOEXEC) < 0 || fstat(fd, &info) < 0)
        return errno;
    environment->inode = info.st_ino;
    environment->page_size = figures.ms_psize;
    environment->map_size = MAX(environment->map_size, (size_t)info.st_size);
    mdb_reader_check(lmdb, &(int){0});
    status = writable ? finish_last_commit(lmdb, fd) : 0;
    return status ?: open_trees(environment, writable);
}

static void close_lmdb(void *pointer)
{
    struct environment *environment = pointer;
    g_ptr_array_unref(environment->idle_readers);
    mutex_clear(&environment->mutex);
    if (environment->lmdb)
        mdb_env_close(environment->lmdb);
}

void environment_release(struct environment *environment)
{
    if (environment)
        g_atomic_rc_box_release_full(environment, close_lmdb);
}

/* Keeps anybody from pairing one mirror's lock file with another's data. Returns a descriptor. */
static int lock_directory(const char *path, int kind)
{
    int fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    while (fd >= 0 && flock(fd, kind) < 0 && errno == EINTR)
        continue;
    return fd;
}

/* A process must not open one file twice: closing either would drop the locks of both. */
static int open_if_replaced(struct database *database, struct error *error)
{
    auto_close int lock G_GNUC_UNUSED = lock_directory(database->path, LOCK_SH);
    g_autofree char *data = g_build_filename(database->path, DATA_FILE, NULL);
    struct stat info;
    if (database->environment && stat(data, &info) == 0 &&
        info.st_ino == database->environment->inode)
        return 0;
    g_clear_pointer(&database->environment, environment_release);
    database->environment = g_atomic_rc_box_new0(struct environment);
    database->environment->idle_readers =
        g_ptr_array_new_with_free_func((GDestroyNotify)mdb_txn_abort);
    mutex_init(&database->environment->mutex);
    int status = open_lmdb(database->environment, database->path, database->writable);
    if (status == 0 && database->shared_page)
        lay_in_readers(database->environment);
    if (status == 0)
        return 0;
    g_clear_pointer(&database->environment, environment_release);
    if (trap_is_damage(status))
        return error_set(error, EUCLEAN, "the metadata in %s is damaged", database->path);
    return error_set(error, status > 0 ? status : EIO, "cannot open the metadata in %s: %s",
                     database->path, mdb_strerror(status));
}

struct environment *environment_acquire(struct database *database)
{
    hold_mutex(&database->mutex);
    uint32_t generation = database->shared_page ? database->shared_page->generation : 0;
    if (generation != database->generation && open_if_replaced(database, NULL) == 0)
        database->generation = generation;
    return database->environment ? g_atomic_rc_box_acquire(database->environment) : NULL;
}

int database_open_shared(const char *path, bool writable, struct shared_page *shared_page,
                         struct database **out, struct error *error)
{
    if (writable && g_mkdir_with_parents(path, 0700) < 0)
        return error_from_errno(error, "cannot make %s", path);
    struct database *database = g_new0(struct database, 1);
    database->path = g_strdup(path);
    database->writable = writable;
    database->shared_page = shared_page;
    if (shared_page && writable) {
        /* The last run may have ended in the middle of replacing the file. */
        shared_page->generation++;
        shared_page->damaged = 0;
    }
    database->generation = shared_page ? shared_page->generation : 0;
    mutex_init(&database->mutex);
    int status = open_if_replaced(database, error);
    if (status == -EUCLEAN && shared_page) {
        database_condemn(database, "its file cannot be opened");
    } else if (status < 0) {
        database_close(database);
        return status;
    }
    *out = database;
    return 0;
}

int database_open(const char *path, bool writable, struct database **out, struct error *error)
{
    return database_open_shared(path, writable, NULL, out, error);
}

void database_close(struct database *database)
{
    if (!database)
        return;
    environment_release(database->environment);
    mutex_clear(&database->mutex);
    g_free(database->path);
    g_free(database);
}

void database_clear(struct database **database)
{
    g_clear_pointer(database, database_close);
}

bool database_is_plain(struct database *database)
{
    hold_mutex(&database->mutex);
    return database->environment && database->environment->plain;
}

const char *database_path(const struct database *database)
{
    return database->path;
}

MDB_env *database_environment(const struct database *database)
{
    return database->environment->lmdb;
}

void database_reap_readers(struct database *database)
{
    struct environment *environment = environment_acquire(database);
    if (environment)
        mdb_reader_check(environment->lmdb, &(int){0});
    environment_release(environment);
}

void database_condemn(struct database *database, const char *reason)
{
    struct shared_page *shared_page = database->shared_page;
    if (!shared_page || atomic_exchange(&shared_page->damaged, 1))
        return;
    shared_page->loading = true;
    eventcount_advance(&shared_page->changed);
    log_error("the metadata in %s is damaged: %s", database->path, reason);
}

bool database_is_condemned(const struct database *database)
{
    return database->shared_page && database->shared_page->damaged;
}

static void remove_in(const char *directory, const char *name)
{
    g_autofree char *path = g_build_filename(directory, name, NULL);
    unlink(path);
}

void database_remove(const char *path)
{
    remove_in(path, DATA_FILE);
    remove_in(path, LOCK_FILE);
    rmdir(path);
}

int database_move(const char *from, const char *to, struct error *error)
{
    g_autofree char *source = g_build_filename(from, DATA_FILE, NULL);
    g_autofree char *target = g_build_filename(to, DATA_FILE, NULL);
    auto_close int lock G_GNUC_UNUSED = lock_directory(to, LOCK_EX);
    remove_in(to, LOCK_FILE);
    return rename(source, target) < 0 ? error_from_errno(error, "cannot replace %s", target)
                                      : io_sync_directory(to, error);
}

int database_replace(struct database *database, const char *from, struct error *error)
{
    hold_mutex(&database->mutex);
    int status = database_move(from, database->path, error) ?: open_if_replaced(database, error);
    if (database->shared_page)
        database->shared_page->generation++;
    return status;
}
