#include "replicator/demand/history/history.h"

#include <fcntl.h>
#include <unistd.h>

#include "common/deadline.h"
#include "common/io.h"
#include "common/log.h"
#include "common/thread/lock.h"
#include "metadata/db/pages.h"
#include "metadata/db/trap.h"

/* The names of the tables carry the format's version. */
#define BATCHES "batches-1"
#define SUMMARIES "summaries-1"
#define MAP_SIZE (UINT64_C(1) << 32)
#define LOCK_FILE_BYTES 8192
#define VALUE_LIMIT (16 << 20)
/* Checks of the file take at most one part in this many of the time. */
#define CHECK_SHARE 500

struct history {
    char *path;
    char *marker; /* exists while the environment is open for writing, and names the boot */
    uint64_t limit;
    _Atomic int64_t next_check;

    struct mutex opening;
    _Atomic bool open; /* from then on only the environment changes, if it is found damaged */
    MDB_env *_Atomic environment;
    MDB_env *_Atomic damaged;
    GSList *retired;   /* damaged environments, which readers may still be in */
    MDB_dbi batches;   /* node, serial */
    MDB_dbi summaries; /* file */
};

G_DEFINE_AUTOPTR_CLEANUP_FUNC(MDB_txn, mdb_txn_abort)

/* Big-endian, so that LMDB's order is that of the numbers. */
struct pair {
    uint64_t first, second;
};

static struct pair pair_of(uint64_t first, uint64_t second)
{
    return (struct pair){GUINT64_TO_BE(first), GUINT64_TO_BE(second)};
}

static struct pair pair_in(MDB_val key)
{
    struct pair pair = {0};
    memcpy(&pair, key.mv_data, MIN(key.mv_size, sizeof pair));
    return pair_of(pair.first, pair.second);
}

static int failure(int status, struct error *error)
{
    if (status == 0)
        return 0;
    return error_set(error, status > 0 ? status : EIO, "access history: %s", mdb_strerror(status));
}

/* Passes an LMDB status on. After one that tells of damage, the next write starts afresh. */
static int note_damage(MDB_env *environment, int status)
{
    struct history *history = mdb_env_get_userctx(environment);
    if (status != MDB_NOTFOUND && trap_is_damage(status))
        history->damaged = environment;
    return status;
}

#define GUARDED(transaction, call) note_damage(mdb_txn_env(transaction), TRAPPED(call))

static int commit(MDB_txn *transaction)
{
    MDB_env *environment = mdb_txn_env(transaction);
    return note_damage(environment, trap_commit(transaction));
}

/* Touches the row's last byte, so that a wrong length faults here and not in a caller. */
static int read_row(MDB_cursor *cursor, MDB_val *key, MDB_val *value, MDB_cursor_op operation)
{
    int status = mdb_cursor_get(cursor, key, value, operation);
    if (status == 0 && value->mv_size > VALUE_LIMIT)
        return MDB_CORRUPTED;
    if (status == 0)
        (void)((const volatile uint8_t *)value->mv_data + value->mv_size)[-1];
    return status;
}

static int move(MDB_cursor *cursor, MDB_val *key, MDB_val *value, MDB_cursor_op operation)
{
    return cursor ? GUARDED(mdb_cursor_txn(cursor), read_row(cursor, key, value, operation))
                  : EINVAL;
}

static MDB_txn *begin_reading(struct history *history)
{
    MDB_txn *transaction = NULL;
    if (history->open)
        mdb_txn_begin(history->environment, NULL, MDB_RDONLY, &transaction);
    return transaction;
}

static MDB_cursor *cursor_on(MDB_txn *transaction, MDB_dbi table)
{
    MDB_cursor *cursor = NULL;
    return transaction && note_damage(mdb_txn_env(transaction),
                                      trap_open_cursor(transaction, table, &cursor)) == 0
               ? cursor
               : NULL;
}

/* Moves to the first batch at or past (node, serial), which may be a later node's. */
static bool seek(MDB_cursor *cursor, uint64_t node, uint64_t serial, struct batch *batch)
{
    struct pair wanted = pair_of(node, serial);
    MDB_val key = {sizeof wanted, &wanted}, value;
    if (!cursor || move(cursor, &key, &value, MDB_SET_RANGE) != 0)
        return false;
    struct pair found = pair_in(key);
    /* A walk from each row to the next would never end. */
    if (found.first < node || (found.first == node && found.second < serial) ||
        found.first > UINT32_MAX) {
        note_damage(mdb_txn_env(mdb_cursor_txn(cursor)), MDB_CORRUPTED);
        return false;
    }
    *batch = (struct batch){found.first, found.second, {value.mv_data, value.mv_size}};
    return true;
}

static void read_marks(MDB_txn *transaction, MDB_dbi table, struct marks *marks)
{
    g_autoptr(MDB_cursor) cursor = cursor_on(transaction, table);
    struct batch batch;
    marks->count = 0;
    for (bool more = seek(cursor, 0, 0, &batch); more;) {
        uint64_t node = batch.node;
        more = seek(cursor, node + 1, 0, &batch);
        MDB_val key, value;
        if (move(cursor, &key, &value, more ? MDB_PREV : MDB_LAST) == 0)
            marks_raise(marks, node, pair_in(key).second);
    }
}

static void remove_files(const char *path)
{
    g_autofree char *data = g_build_filename(path, "data.mdb", NULL);
    g_autofree char *lock = g_build_filename(path, "lock.mdb", NULL);
    unlink(data);
    unlink(lock);
}

/* Unsynced pages are lost only with the kernel: drop what an earlier boot left open. */
static int mark_open(struct history *history, struct error *error)
{
    if (g_mkdir_with_parents(history->path, 0700) != 0)
        return error_from_errno(error, "cannot make %s", history->path);

    g_autofree char *boot = NULL;
    g_autofree char *last = NULL;
    g_file_get_contents("/proc/sys/kernel/random/boot_id", &boot, NULL, NULL);
    if (g_file_get_contents(history->marker, &last, NULL, NULL)) {
        if (g_strcmp0(boot, last) == 0)
            return 0;
        remove_files(history->path);
    }
    return io_replace_file(history->marker, slice_of_string(boot ? boot : ""), error);
}

/* LMDB writes to it through a mapping, where a full disk would be a SIGBUS. */
static int allocate_lock_file(const char *directory)
{
    g_autofree char *path = g_build_filename(directory, "lock.mdb", NULL);
    io_create_for_mapping(AT_FDCWD, path);
    int descriptor = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    if (descriptor < 0)
        return errno;
    int status = -io_allocate(descriptor, LOCK_FILE_BYTES);
    close(descriptor);
    return status;
}

static int open_tables(struct history *history, MDB_env *environment, MDB_dbi tables[2])
{
    g_autoptr(MDB_txn) transaction = NULL;
    unsigned create = history->limit ? MDB_CREATE : 0;
    int status = mdb_txn_begin(environment, NULL, create ? 0 : MDB_RDONLY, &transaction);
    status = status ?: mdb_dbi_open(transaction, BATCHES, create, &tables[0]);
    status = status ?: mdb_dbi_open(transaction, SUMMARIES, create, &tables[1]);
    return status ?: commit(g_steal_pointer(&transaction));
}

static int open_environment(struct history *history)
{
    unsigned flags = MDB_NOTLS | (history->limit ? MDB_NOSYNC : MDB_RDONLY);
    MDB_env *environment = NULL;
    MDB_dbi tables[2];
    int status = allocate_lock_file(history->path);
    status = status ?: mdb_env_create(&environment);
    if (status != 0)
        return status;
    trap_install(environment);
    status = mdb_env_set_userctx(environment, history);
    status = status ?: mdb_env_set_mapsize(environment, io_mappable(MAP_SIZE));
    status = status ?: mdb_env_set_maxdbs(environment, 2);
    status = status ?: mdb_env_open(environment, history->path, flags, 0600);
    status = status ?: open_tables(history, environment, tables);
    if (status != 0) {
        mdb_env_close(environment);
        return status;
    }
    /* LMDB numbers the tables as they are opened, so alike each time. */
    if (!history->open) {
        history->batches = tables[0];
        history->summaries = tables[1];
    }
    history->environment = environment;
    return 0;
}

/* The counts are not worth mending. */
static int start_afresh(struct history *history)
{
    log_warning("the access history in %s is damaged; starting a new one", history->path);
    MDB_env *old = history->environment;
    remove_files(history->path);
    int status = open_environment(history);
    if (status == 0 && old)
        history->retired = g_slist_prepend(history->retired, old);
    return status;
}

struct history *history_new(const char *path, uint64_t limit)
{
    struct history *history = g_new0(struct history, 1);
    history->path = g_strdup(path);
    history->marker = g_build_filename(path, "open", NULL);
    history->limit = limit;
    mutex_init(&history->opening);
    return history;
}

int history_open(struct history *history, struct error *error)
{
    hold_mutex(&history->opening);
    if (history->open)
        return history->limit && history->damaged == history->environment
                   ? failure(start_afresh(history), error)
                   : 0;
    int status = history->limit ? mark_open(history, error) : 0;
    if (status < 0)
        return status;
    g_autofree char *data = g_build_filename(history->path, "data.mdb", NULL);
    status = history->limit && !pages_are_sound(data, MAP_SIZE) ? MDB_CORRUPTED
                                                                : open_environment(history);
    /* LMDB's own codes are negative, and tell of damage. */
    if (status < 0 && history->limit)
        status = start_afresh(history);
    history->open = status == 0;
    return failure(status, error);
}

void history_free(struct history *history)
{
    if (history->open) {
        if (history->limit && mdb_env_sync(history->environment, true) == 0)
            unlink(history->marker);
        mdb_env_close(history->environment);
    }
    g_slist_free_full(history->retired, (GDestroyNotify)mdb_env_close);
    mutex_clear(&history->opening);
    g_free(history->marker);
    g_free(history->path);
    g_free(history);
}

/* No trap can undo a write to a malformed page. Call it with the writer's lock held. */
static int check_pages_if_due(struct history *history, MDB_env *environment)
{
    int64_t began = clock_now();
    if (began < history->next_check)
        return 0;
    g_autofree char *data = g_build_filename(history->path, "data.mdb", NULL);
    bool is_sound = pages_are_sound(data, MAP_SIZE);
    history->next_check = began + (clock_now() - began) * CHECK_SHARE;
    return is_sound ? 0 : note_damage(environment, MDB_CORRUPTED);
}

static int begin_writing(struct history *history, MDB_txn **transaction, struct error *error)
{
    int status = history_open(history, error);
    if (status < 0)
        return status;
    MDB_env *environment = history->environment;
    mdb_reader_check(environment, NULL);
    status = mdb_txn_begin(environment, NULL, 0, transaction);
    return failure(status ?: check_pages_if_due(history, environment), error);
}

static uint64_t table_bytes(MDB_txn *transaction, MDB_dbi table)
{
    MDB_stat stat = {0};
    GUARDED(transaction, mdb_stat(transaction, table, &stat));
    return (stat.ms_branch_pages + stat.ms_leaf_pages + stat.ms_overflow_pages) * stat.ms_psize;
}

/* Spares each node's last batch, which is its mark. Returns MDB_NOTFOUND if no other is left. */
static int drop_oldest(MDB_txn *transaction, MDB_dbi table, const struct marks *marks)
{
    g_autoptr(MDB_cursor) cursor = cursor_on(transaction, table);
    struct pair key = {0};
    uint64_t now = clock_wall() / 1000, greatest_age = 0;
    for (const struct mark *last = marks->list; last < marks->list + marks->count; last++) {
        struct batch first;
        if (!seek(cursor, last->node, 0, &first) || first.serial >= last->serial)
            continue;
        /* A node whose clock runs ahead must not crowd out the others. */
        uint64_t age = MAX(now, last->serial) - first.serial;
        if (age > greatest_age) {
            greatest_age = age;
            key = pair_of(first.node, first.serial);
        }
    }
    MDB_val name = {sizeof key, &key}, value;
    return move(cursor, &name, &value, MDB_SET) ?: GUARDED(transaction, mdb_cursor_del(cursor, 0));
}

/* A fault in mdb_put() would leave the transaction pointing at a cursor on the stack. */
static int put(MDB_txn *transaction, MDB_dbi table, MDB_val *key, MDB_val *value)
{
    g_autoptr(MDB_cursor) cursor = cursor_on(transaction, table);
    return cursor ? GUARDED(transaction, mdb_cursor_put(cursor, key, value, 0)) : MDB_CORRUPTED;
}

int history_append(struct history *history, const struct batch *batch, struct error *error)
{
    g_autoptr(MDB_txn) transaction = NULL;
    int status = begin_writing(history, &transaction, error);
    if (status < 0)
        return status;

    struct marks marks;
    read_marks(transaction, history->batches, &marks);
    if (batch->serial <= marks_get(&marks, batch->node))
        return error_set(error, EEXIST, "the access history has this batch");
    if (!marks_raise(&marks, batch->node, batch->serial))
        return error_set(error, ENOSPC, "the access history has too many nodes");

    struct pair key = pair_of(batch->node, batch->serial);
    MDB_val value = {batch->bytes.length, (void *)batch->bytes.data};
    status = put(transaction, history->batches, &(MDB_val){sizeof key, &key}, &value);
    while (status == 0 && table_bytes(transaction, history->batches) > history->limit)
        status = drop_oldest(transaction, history->batches, &marks);
    if (status == 0 || status == MDB_NOTFOUND)
        status = commit(g_steal_pointer(&transaction));
    return failure(status, error);
}

void history_marks(struct history *history, struct marks *marks)
{
    g_autoptr(MDB_txn) transaction = begin_reading(history);
    read_marks(transaction, history->batches, marks);
}

bool history_next(struct history *history, struct marks *cursor, const struct marks *until,
                  GByteArray *buffer, struct batch *batch)
{
    g_autoptr(MDB_txn) transaction = begin_reading(history);
    g_autoptr(MDB_cursor) table = cursor_on(transaction, history->batches);
    struct batch oldest = {.serial = UINT64_MAX}, next;
    for (unsigned i = 0; i < until->count; i++) {
        struct mark end = until->list[i];
        uint64_t read = marks_get(cursor, end.node);
        if (read < end.serial && seek(table, end.node, read + 1, &next) && next.node == end.node &&
            next.serial <= end.serial && next.serial < oldest.serial)
            oldest = next;
    }
    if (oldest.serial == UINT64_MAX || !marks_raise(cursor, oldest.node, oldest.serial))
        return false;

    g_byte_array_set_size(buffer, 0);
    g_byte_array_append(buffer, oldest.bytes.data, oldest.bytes.length);
    *batch = (struct batch){oldest.node, oldest.serial, slice_of_array(buffer)};
    return true;
}

static struct summary summary_in(MDB_val key, MDB_val value)
{
    struct decoder in = decoder_of((struct slice){value.mv_data, value.mv_size});
    uint64_t round = decode_number(&in, UINT64_MAX);
    return (struct summary){pair_in(key).first, round, {in.at, in.left}};
}

/* Drops the older half of the rounds before `round`, so that the walk is seldom needed. */
static int drop_old_summaries(MDB_txn *transaction, MDB_dbi table, uint64_t round)
{
    MDB_stat stat;
    if (GUARDED(transaction, mdb_stat(transaction, table, &stat)) != 0 ||
        stat.ms_entries <= HISTORY_SUMMARIES)
        return 0;

    g_autoptr(MDB_cursor) cursor = cursor_on(transaction, table);
    MDB_val key, value;
    uint64_t first = round;
    while (move(cursor, &key, &value, MDB_NEXT) == 0)
        first = MIN(first, summary_in(key, value).round);

    int status = move(cursor, &key, &value, MDB_FIRST);
    while (status == 0) {
        if (summary_in(key, value).round < first + (round - first + 1) / 2)
            status = GUARDED(transaction, mdb_cursor_del(cursor, 0));
        status = status ?: move(cursor, &key, &value, MDB_NEXT);
    }
    return status == MDB_NOTFOUND ? 0 : status;
}

int history_put_summaries(struct history *history, uint64_t round, summary_source *next,
                          void *context, struct error *error)
{
    g_autoptr(GByteArray) out = g_byte_array_new();
    encode_number(out, round);
    unsigned header = out->len;

    g_autoptr(MDB_txn) transaction = NULL;
    int status = begin_writing(history, &transaction, error);
    if (status < 0)
        return status;
    for (uint64_t file; status == 0 && (file = next(out, context)) != 0;) {
        uint64_t key = GUINT64_TO_BE(file);
        status = put(transaction, history->summaries, &(MDB_val){sizeof key, &key},
                     &(MDB_val){out->len, out->data});
        g_byte_array_set_size(out, header);
    }
    status = status ?: drop_old_summaries(transaction, history->summaries, round);
    return failure(status ?: commit(g_steal_pointer(&transaction)), error);
}

void history_visit_summaries(struct history *history, uint64_t file, summary_visitor *visit,
                             void *context)
{
    g_autoptr(MDB_txn) transaction = begin_reading(history);
    g_autoptr(MDB_cursor) cursor = cursor_on(transaction, history->summaries);
    uint64_t wanted = GUINT64_TO_BE(file);
    MDB_val key = {sizeof wanted, &wanted}, value;
    while (cursor && move(cursor, &key, &value, file ? MDB_SET : MDB_NEXT) == 0) {
        struct summary summary = summary_in(key, value);
        visit(&summary, context);
        if (file)
            break;
    }
}
