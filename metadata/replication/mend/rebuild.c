/* Building a mirror anew. A damaged file is never written to: LMDB would build on the damage. */
#include "metadata/db/rows.h"
#include "metadata/journal/snapshot.h"
#include "metadata/replication/mend/mend.h"

static int open_empty(const char *directory, struct database **database, struct error *error)
{
    database_remove(directory);
    return database_open(directory, true, database, error);
}

static int copy_state(struct view *from, struct view *to, struct error *error)
{
    size_t written = 0;
    int status = 0;
    auto_row_cursor struct row_cursor cursor = row_cursor_open(from, TREE_STATE);
    for (bool found = row_cursor_seek(&cursor, slice_of_string("")); found && status == 0;
         found = row_cursor_next(&cursor)) {
        rows_put(to, TREE_STATE, cursor.row.key, cursor.row.value);
        if ((written += cursor.row.key.length + cursor.row.value.length) >= TRANSACTION_BYTES) {
            status = view_renew(to, error);
            written = 0;
        }
    }
    return status;
}

static bool journal_is_whole(struct database *database)
{
    auto_view struct view view = view_salvage(database);
    rows_check(&view, TREE_JOURNAL);
    return view.status == 0;
}

static int beyond_help(struct error *error)
{
    return error_set(error, EUCLEAN, "some of its rows are lost");
}

int rebuild_from_rows(struct database *damaged, struct tip tip, const char *directory,
                      struct error *error)
{
    bool has_journal = journal_is_whole(damaged);
    auto_view struct view from = view_salvage(damaged);
    struct cluster cluster;
    view_check_state(&from);
    cluster_get(&from, &cluster);
    if (from.status || cluster.position < tip.position ||
        (!has_journal && (tip.position == 0 || cluster.position != tip.position)))
        return beyond_help(error);

    auto_database struct database *database = NULL;
    int status = open_empty(directory, &database, error);
    if (status < 0)
        return status;
    auto_view struct view to = view_write(database);
    status = copy_state(&from, &to, error);
    if (status == 0 && has_journal)
        status = entries_copy(&from, &to, error);
    else if (status == 0)
        entries_restart(&to, tip);
    return status ?: from.status ? beyond_help(error) : view_commit(&to, error);
}

bool rebuild_can_replay(struct database *damaged, struct tip from, struct tip to)
{
    auto_view struct view view = view_salvage(damaged);
    g_autoptr(GByteArray) batch = g_byte_array_new();
    if (!entries_contain(&view, from))
        return false;
    do
        entries_read(&view, &from, to.position, g_byte_array_set_size(batch, 0));
    while (batch->len > 0);
    return tip_equal(from, to);
}

static int replay_batch(struct database *database, struct slice batch, struct tip *tip,
                        struct error *error)
{
    __attribute__((cleanup(effects_clear))) struct effects effects;
    effects_init(&effects);
    auto_view struct view view = view_write(database);
    return entries_apply(&view, batch, &effects, tip, error) ?: view_commit(&view, error);
}

static int replay(struct database *damaged, struct database *database, struct tip *tip,
                  struct error *error)
{
    auto_view struct view from = view_salvage(damaged);
    g_autoptr(GByteArray) batch = g_byte_array_new();
    int status = 0;
    while (status == 0 && entries_contain(&from, *tip)) {
        struct tip read = *tip;
        entries_read(&from, &read, UINT64_MAX, g_byte_array_set_size(batch, 0));
        if (batch->len == 0)
            break;
        status = replay_batch(database, slice_of_array(batch), tip, error);
    }
    return status;
}

int rebuild_from_snapshot(struct database *damaged, int fd, const char *directory,
                          struct tip *reached, struct error *error)
{
    auto_database struct database *database = NULL;
    struct snapshot_header header;
    atomic_bool torn = false;
    int status = snapshot_verify(fd, &header, error);
    *reached = header.tip;
    return status ?: open_empty(directory, &database, error)
               ?: snapshot_load(database, fd, &torn, error)
                  ?: replay(damaged, database, reached, error);
}
