/* The LMDB environment. */
#include "metadata/db/database.h"

#include <fcntl.h>

/* Address space costs nothing, and a map that never grows never moves under a reader.
 * ThreadSanitizer leaves less of it. */
#if defined(__SANITIZE_THREAD__)
#define MAP_SIZE ((size_t)1 << 33)
#else
#define MAP_SIZE ((size_t)1 << (sizeof(size_t) >= 8 ? 40 : 30))
#endif

/* Every thread of both processes may be reading at once. */
#define READER_LIMIT 4096

struct database {
    MDB_env *environment;
    MDB_dbi state, journal;
};

static int open_tables(struct database *database, bool writable)
{
    MDB_txn *transaction;
    unsigned flags = writable ? MDB_CREATE : 0;
    int status =
        mdb_txn_begin(database->environment, NULL, writable ? 0 : MDB_RDONLY, &transaction);
    if (status)
        return status;
    if ((status = mdb_dbi_open(transaction, "state", flags, &database->state)) ||
        (status = mdb_dbi_open(transaction, "journal", flags, &database->journal))) {
        mdb_txn_abort(transaction);
        return status;
    }
    return mdb_txn_commit(transaction);
}

static int open_environment(struct database *database, const char *path, bool writable)
{
    int status = mdb_env_create(&database->environment);
    if (status)
        return status;
    MDB_env *environment = database->environment;
    if ((status = mdb_env_set_mapsize(environment, MAP_SIZE)) ||
        (status = mdb_env_set_maxreaders(environment, READER_LIMIT)) ||
        (status = mdb_env_set_maxdbs(environment, 4)) ||
        (status = mdb_env_open(environment, path, MDB_NOTLS | (writable ? 0 : MDB_RDONLY), 0600)))
        return status;
    /* LMDB leaves this descriptor open across exec. */
    int fd;
    if (mdb_env_get_fd(environment, &fd) == 0)
        fcntl(fd, F_SETFD, FD_CLOEXEC);
    database_reap_readers(database);
    return open_tables(database, writable);
}

int database_open(const char *path, bool writable, struct database **out, struct error *error)
{
    if (writable && g_mkdir_with_parents(path, 0700) < 0)
        return error_from_errno(error, "cannot make %s", path);
    struct database *database = g_new0(struct database, 1);
    int status = open_environment(database, path, writable);
    if (status) {
        database_close(database);
        return error_set(error, status > 0 ? status : EIO, "cannot open the metadata in %s: %s",
                         path, mdb_strerror(status));
    }
    *out = database;
    return 0;
}

void database_close(struct database *database)
{
    if (database && database->environment)
        mdb_env_close(database->environment);
    g_free(database);
}

MDB_env *database_environment(const struct database *database)
{
    return database->environment;
}

MDB_dbi database_state(const struct database *database)
{
    return database->state;
}

MDB_dbi database_journal(const struct database *database)
{
    return database->journal;
}

void database_reap_readers(struct database *database)
{
    int dead;
    mdb_reader_check(database->environment, &dead);
}
