/* Views: a transaction, read through a scratch layer and an overlay. */
#include <string.h>

#include "common/log.h"
#include "metadata/db/database.h"
#include "metadata/db/layer.h"

static MDB_val value_of(struct slice slice)
{
    return (MDB_val){slice.length, (void *)slice.data};
}

static struct slice slice_of(MDB_val value)
{
    return (struct slice){value.mv_data, value.mv_size};
}

/* Whether an LMDB call succeeded. Anything but a missing key fails the view. */
static bool succeeded(struct view *view, int status)
{
    if (status && status != MDB_NOTFOUND && !view->status) {
        view->status = status == MDB_MAP_FULL ? -ENOSPC : status > 0 ? -status : -EIO;
        if (status < 0)
            log_error("metadata: %s", mdb_strerror(status));
    }
    return status == 0;
}

static struct view view_begin(struct database *database, bool writable)
{
    struct view view = {.database = database, .writable = writable};
    succeeded(&view, mdb_txn_begin(database_environment(database), NULL, writable ? 0 : MDB_RDONLY,
                                   &view.transaction));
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

int view_commit(struct view *view, struct error *error)
{
    if (!view->status)
        succeeded(view, mdb_txn_commit(g_steal_pointer(&view->transaction)));
    view_end(view);
    if (view->status)
        return error_set(error, -view->status, "cannot write the metadata: %s",
                         g_strerror(-view->status));
    return 0;
}

void view_end(struct view *view)
{
    if (view->transaction)
        mdb_txn_abort(g_steal_pointer(&view->transaction));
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
    MDB_val wanted = value_of(key_slice(key)), found;
    if (!succeeded(view,
                   mdb_get(view->transaction, database_state(view->database), &wanted, &found)))
        return false;
    *value = slice_of(found);
    return true;
}

static void view_change(struct view *view, const struct key *key, const struct slice *value)
{
    g_assert(view->scratch || view->writable);
    if (view->status)
        return;
    if (view->scratch) {
        layer_put(view->scratch, key_slice(key), value);
        return;
    }
    MDB_dbi state = database_state(view->database);
    MDB_val name = value_of(key_slice(key));
    if (value) {
        MDB_val content = value_of(*value);
        succeeded(view, mdb_put(view->transaction, state, &name, &content, 0));
    } else {
        succeeded(view, mdb_del(view->transaction, state, &name, NULL));
    }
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
    return succeeded(view, in->failed ? MDB_CORRUPTED : 0);
}

static bool starts_with(struct slice key, const struct key *prefix)
{
    return key.length >= prefix->length && memcmp(key.data, prefix->bytes, prefix->length) == 0;
}

/* Moves the cursor, and presents what is under it as an item. NULL at the end. */
static const struct layer_item *step(struct view *view, MDB_cursor *cursor, MDB_cursor_op operation,
                                     struct layer_item *item)
{
    MDB_val key = value_of(item->key), value;
    if (!succeeded(view, mdb_cursor_get(cursor, &key, &value, operation)))
        return NULL;
    *item = (struct layer_item){.key = slice_of(key), .value = slice_of(value)};
    return item;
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
    g_autoptr(MDB_cursor) cursor = NULL;
    if (view->status || !succeeded(view, mdb_cursor_open(view->transaction,
                                                         database_state(view->database), &cursor)))
        return;
    bool inclusive = !after || slice_compare(key_slice(after), key_slice(prefix)) < 0;
    struct slice start = key_slice(inclusive ? prefix : after);

    struct layer_item current = {.key = start};
    const struct layer_item *stored = step(view, cursor, MDB_SET_RANGE, &current);
    if (stored && !inclusive && slice_equal(stored->key, start))
        stored = step(view, cursor, MDB_NEXT, &current);
    const struct layer_item *changed = seek_layers(view, start, inclusive);

    for (const struct layer_item *item;
         (item = first_of(changed, stored)) && starts_with(item->key, prefix);) {
        if (!item->deleted && !visit(item->key, item->value, context))
            return;
        struct slice key = item->key;
        if (item == changed)
            changed = seek_layers(view, key, false);
        if (stored && slice_equal(stored->key, key))
            stored = step(view, cursor, MDB_NEXT, &current);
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
