/* Views: a transaction, read through a scratch layer and an overlay. */
#include <string.h>

#include "common/log.h"
#include "metadata/db/layer.h"
#include "metadata/db/pages.h"
#include "metadata/db/rows.h"
#include "metadata/db/trap.h"

/* A busy writer may overtake a view before the check of its pages has begun. */
#define CHECK_TRIES 8

void view_condemn(struct view *view, const char *reason)
{
    view->damage = view->damage ?: reason;
    if (!view->tolerant)
        view->status = view->status ?: -EIO;
    /* The view may have outlived the file that it reads. */
    struct environment *present = environment_acquire(view->database);
    if (present == view->environment)
        database_condemn(view->database, reason);
    environment_release(present);
}

bool view_succeeded(struct view *view, int status)
{
    if (status == 0 || status == MDB_NOTFOUND || view->status)
        return status == 0;
    if (trap_is_damage(status)) {
        view_condemn(view, "a page cannot be read");
        return false;
    }
    view->status = status == MDB_MAP_FULL ? -ENOSPC : status > 0 ? -status : -EIO;
    if (status < 0)
        log_error("metadata: %s", mdb_strerror(status));
    return false;
}

static void note_commit(struct environment *environment, uint64_t number)
{
    for (uint64_t latest = environment->latest; latest < number;)
        if (atomic_compare_exchange_weak(&environment->latest, &latest, number))
            break;
}

static void begin_transaction(struct view *view)
{
    struct environment *environment = view->environment = environment_acquire(view->database);
    if (!environment) {
        view->status = -EIO;
        return;
    }
    uint64_t latest = environment->latest;
    int status = view->writable
                     ? TRAPPED(mdb_txn_begin(environment->lmdb, NULL, 0, &view->transaction))
                     : environment_begin_reader(environment, &view->transaction);
    if (view_succeeded(view, status) && mdb_txn_id(view->transaction) - view->writable < latest)
        view_condemn(view, "it has lost its last commit");
}

static struct view view_begin(struct database *database, bool writable)
{
    struct view view = {.database = database, .writable = writable};
    if (database_is_condemned(database))
        view.status = -EIO;
    else
        begin_transaction(&view);
    if (!view.status && writable && view.environment->plain)
        view.status = -EROFS;
    if (writable)
        pages_check_before_writing(&view);
    rows_begin(&view);
    if (!view.status)
        note_commit(view.environment, mdb_txn_id(view.transaction) - writable);
    return view;
}

struct view view_read(struct database *database)
{
    return view_begin(database, false);
}

struct view view_write(struct database *database)
{
    return view_begin(database, true);
}

struct view view_salvage(struct database *database)
{
    struct view view = {.database = database};
    begin_transaction(&view);
    return view;
}

static void close_cursors(struct view *view)
{
    for (enum tree tree = 0; tree < TREE_COUNT; tree++)
        g_clear_pointer(&view->cursors[tree], mdb_cursor_close);
}

static void commit_transaction(struct view *view)
{
    uint64_t number = mdb_txn_id(view->transaction);
    int status = trap_commit(g_steal_pointer(&view->transaction));
    if (status > 0)
        environment_recover(view->environment);
    if (view_succeeded(view, status))
        note_commit(view->environment, number);
}

int view_commit(struct view *view, struct error *error)
{
    g_assert(view->writable);
    rows_seal(view);
    close_cursors(view);
    if (!view->status)
        commit_transaction(view);
    view_end(view);
    if (view->status)
        return error_set(error, -view->status, "cannot write the metadata: %s",
                         view->damage ?: g_strerror(-view->status));
    return 0;
}

int view_renew(struct view *view, struct error *error)
{
    int status = view_commit(view, error);
    if (status == 0)
        *view = view_write(view->database);
    return status;
}

void view_end(struct view *view)
{
    close_cursors(view);
    if (view->transaction && !view->writable)
        environment_end_reader(view->environment, g_steal_pointer(&view->transaction));
    g_clear_pointer(&view->transaction, mdb_txn_abort);
    g_clear_pointer(&view->environment, environment_release);
}

void view_check_state(struct view *view)
{
    if (!view->writable)
        rows_begin(view);
    rows_check(view, TREE_STATE);
}

int database_check(struct database *database, struct error *error)
{
    auto_view struct view view = view_read(database);
    for (unsigned i = 1; i < CHECK_TRIES && !pages_check(&view); i++) {
        view_end(&view);
        view = view_read(database);
    }
    for (enum tree tree = 0; tree < TREE_COUNT; tree++)
        rows_check(&view, tree);
    if (view.damage || database_is_condemned(database))
        return error_set(error, EUCLEAN, "the metadata in %s is damaged%s%s",
                         database_path(database), view.damage ? ": " : "", view.damage ?: "");
    return view.status ? error_set(error, -view.status, "cannot read the metadata in %s: %s",
                                   database_path(database), g_strerror(-view.status))
                       : 0;
}

bool view_get(struct view *view, const struct key *key, struct slice *value)
{
    if (view->status)
        return false;
    const struct layer_item *item = layer_get(view->scratch, key_slice(key), 0);
    if (item || (item = layer_get(view->overlay, key_slice(key), view->applied))) {
        *value = item->value;
        return !item->deleted;
    }
    return rows_get(view, TREE_STATE, key_slice(key), value);
}

static void view_change(struct view *view, const struct key *key, const struct slice *value)
{
    g_assert(view->scratch || view->writable);
    if (view->status)
        return;
    if (view->scratch)
        layer_put(view->scratch, key_slice(key), value);
    else if (value)
        rows_put(view, TREE_STATE, key_slice(key), *value);
    else
        rows_delete(view, TREE_STATE, key_slice(key));
}

void view_put(struct view *view, const struct key *key, struct slice value)
{
    view_change(view, key, &value);
}

void view_delete(struct view *view, const struct key *key)
{
    view_change(view, key, NULL);
}

bool view_decoded(struct view *view, const struct decoder *in)
{
    if (in->failed && !view->status) {
        view->status = -EIO;
        log_error("metadata: a value cannot be decoded");
    }
    return !in->failed;
}

static bool starts_with(struct slice key, const struct key *prefix)
{
    return key.length >= prefix->length && memcmp(key.data, prefix->bytes, prefix->length) == 0;
}

/* Presents the cursor's row as an item, if it has `found` one. */
static const struct layer_item *present(const struct row_cursor *cursor, bool found,
                                        struct layer_item *item)
{
    *item = (struct layer_item){.key = cursor->row.key, .value = cursor->row.value};
    return found ? item : NULL;
}

/* The item with the lesser key; on a tie, the upper. */
static const struct layer_item *first_of(const struct layer_item *upper,
                                         const struct layer_item *lower)
{
    return !lower || (upper && slice_compare(upper->key, lower->key) <= 0) ? upper : lower;
}

static const struct layer_item *seek_layers(struct view *view, struct slice key, bool inclusive)
{
    return first_of(layer_seek(view->scratch, key, inclusive, 0),
                    layer_seek(view->overlay, key, inclusive, view->applied));
}

void view_scan(struct view *view, const struct key *prefix, const struct key *after,
               view_visitor *visit, void *context)
{
    auto_row_cursor struct row_cursor cursor = row_cursor_open(view, TREE_STATE);
    bool inclusive = !after || slice_compare(key_slice(after), key_slice(prefix)) < 0;
    struct slice start = key_slice(inclusive ? prefix : after);

    struct layer_item current;
    const struct layer_item *stored = present(&cursor, row_cursor_seek(&cursor, start), &current);
    if (stored && !inclusive && slice_equal(stored->key, start))
        stored = present(&cursor, row_cursor_next(&cursor), &current);
    const struct layer_item *changed = seek_layers(view, start, inclusive);

    for (const struct layer_item *item;
         !view->status && (item = first_of(changed, stored)) && starts_with(item->key, prefix);) {
        if (!item->deleted && !visit(item->key, item->value, context))
            return;
        struct slice key = item->key;
        if (item == changed)
            changed = seek_layers(view, key, false);
        if (stored && slice_equal(stored->key, key))
            stored = present(&cursor, row_cursor_next(&cursor), &current);
    }
}

struct first {
    bool found;
    struct key key;
    struct slice value;
};

static bool take_first(struct slice key, struct slice value, void *context)
{
    struct first *first = context;
    first->found = key.length <= KEY_LIMIT;
    if (first->found)
        key_add_bytes(&first->key, key);
    first->value = value;
    return !first->found;
}

bool view_next(struct view *view, const struct key *prefix, struct key *key, struct slice *value)
{
    struct first first = {0};
    view_scan(view, prefix, key, take_first, &first);
    if (first.found) {
        *key = first.key;
        if (value)
            *value = first.value;
    }
    return first.found;
}

bool view_has_prefix(struct view *view, const struct key *prefix)
{
    struct key key = {0};
    return view_next(view, prefix, &key, NULL);
}

void view_delete_prefix(struct view *view, const struct key *prefix)
{
    for (struct key key = {0}; view_next(view, prefix, &key, NULL);)
        view_delete(view, &key);
}
