/* A stored value is the row's own value, then a trailer: the checksum and the link. Each tree
 * begins with an anchor, a row that is never shown, so that every other row has one before it. The
 * anchors hold the seal. */
#include "metadata/db/rows.h"

#include <string.h>
#define XXH_INLINE_ALL
#include <xxhash.h>

#include "metadata/db/layer.h"
#include "metadata/db/pages.h"
#include "metadata/db/trap.h"

/* Far above any that is written. */
#define STORED_KEY_LIMIT 511
#define STORED_VALUE_LIMIT (16 << 20)

#define NO_NEXT_KEY 0

static const struct slice anchor = {"", 1};

/* Little-endian. */
struct trailer {
    uint64_t checksum;
    uint32_t link;
} __attribute__((packed));

/* The journal's anchor has all of it, little-endian. The state's has only its own sum, so that two
 * mirrors at one position are equal byte for byte. */
struct seal {
    uint64_t sums[TREE_COUNT];
    uint64_t transaction; /* LMDB's number for the commit */
};

static uint64_t hash_key(struct slice key)
{
    return XXH3_64bits(key.data, key.length);
}

static uint64_t hash_row(uint64_t key_hash, struct slice value)
{
    return XXH3_64bits_withSeed(value.data, value.length, key_hash);
}

/* How a link names the cursor's key. It is never NO_NEXT_KEY. */
static uint32_t tag_of(const struct row_cursor *cursor)
{
    return (uint32_t)cursor->key_hash | 1;
}

/* Makes a link from the next key's tag, or the reverse. With the row's own key mixed in, a link
 * vouches for both of its ends. */
static uint32_t toggle_link(uint64_t key_hash, uint32_t other)
{
    return (uint32_t)(key_hash >> 32) ^ other;
}

static MDB_val value_of(struct slice slice)
{
    return (MDB_val){slice.length, (void *)slice.data};
}

static bool is_plain(const struct view *view)
{
    return view->environment->plain;
}

/* Returns `sound`. */
static bool require(struct view *view, bool sound, const char *reason)
{
    if (!sound)
        view_condemn(view, reason);
    return sound;
}

static int read_row(struct row_cursor *cursor, MDB_cursor_op operation, struct slice wanted)
{
    MDB_val key = value_of(wanted), value;
    int status = mdb_cursor_get(cursor->lmdb, &key, &value, operation);
    if (status)
        return status;
    struct trailer trailer;
    size_t extra = is_plain(cursor->view) ? 0 : sizeof trailer;
    if (key.mv_size > STORED_KEY_LIMIT || value.mv_size - extra > STORED_VALUE_LIMIT)
        return MDB_CORRUPTED;
    cursor->row = (struct row){{key.mv_data, key.mv_size}, {value.mv_data, value.mv_size - extra}};
    if (extra) {
        memcpy(&trailer, (const char *)value.mv_data + cursor->row.value.length, sizeof trailer);
        cursor->key_hash = hash_key(cursor->row.key);
        cursor->checksum = GUINT64_FROM_LE(trailer.checksum);
        cursor->next_key = toggle_link(cursor->key_hash, GUINT32_FROM_LE(trailer.link));
    }
    return 0;
}

/* Moves the cursor, and checks nothing of the row yet. */
static bool move(struct row_cursor *cursor, MDB_cursor_op operation, struct slice key)
{
    struct view *view = cursor->view;
    return !view->status && view_succeeded(view, TRAPPED(read_row(cursor, operation, key))) &&
           require(view,
                   !cursor->is_for_writing ||
                       pages_leaf_is_sound(view, cursor->tree, cursor->row.key),
                   "a page is malformed");
}

static bool step(struct row_cursor *cursor, MDB_cursor_op operation)
{
    return move(cursor, operation, (struct slice){0});
}

static bool is_intact(const struct row_cursor *cursor)
{
    return is_plain(cursor->view) ||
           require(cursor->view,
                   TRAPPED(hash_row(cursor->key_hash, cursor->row.value) != cursor->checksum) == 0,
                   "a row does not match its checksum");
}

static void require_link(const struct row_cursor *before, uint32_t next_key)
{
    if (!is_plain(before->view))
        require(before->view, before->next_key == next_key, "a row is missing");
}

static MDB_cursor *open_lmdb_cursor(struct view *view, enum tree tree)
{
    MDB_cursor *lmdb = NULL;
    if (!view->status)
        view_succeeded(view,
                       trap_open_cursor(view->transaction, view->environment->trees[tree], &lmdb));
    return lmdb;
}

struct row_cursor row_cursor_open(struct view *view, enum tree tree)
{
    return (struct row_cursor){.view = view, .tree = tree, .lmdb = open_lmdb_cursor(view, tree)};
}

void row_cursor_close(struct row_cursor *cursor)
{
    g_clear_pointer(&cursor->lmdb, mdb_cursor_close);
}

/* The view's own cursor, for one operation. LMDB searches no further than its last page if it
 * can help it. */
static struct row_cursor borrow_cursor(struct view *view, enum tree tree)
{
    if (!view->cursors[tree])
        view->cursors[tree] = open_lmdb_cursor(view, tree);
    return (struct row_cursor){.view = view, .tree = tree, .lmdb = view->cursors[tree]};
}

static struct row_cursor borrow_for_writing(struct view *view, enum tree tree)
{
    struct row_cursor cursor = borrow_cursor(view, tree);
    cursor.is_for_writing = true;
    return cursor;
}

enum location {
    LOCATION_UNKNOWN, /* the view has failed */
    LOCATION_ON,      /* the cursor is on the key's row, which is yet to be checked */
    LOCATION_BEFORE,  /* the key is absent, and the cursor is on the row before its place */
};

static enum location locate(struct row_cursor *cursor, struct slice key)
{
    struct view *view = cursor->view;
    bool has_next = move(cursor, MDB_SET_RANGE, key);
    int order = has_next ? slice_compare(key, cursor->row.key) : -1;
    if (order == 0)
        return LOCATION_ON;
    uint32_t next_key = has_next ? tag_of(cursor) : NO_NEXT_KEY;
    bool has_previous = step(cursor, has_next ? MDB_PREV : MDB_LAST);
    if (!view->status && !is_plain(view) &&
        require(view, has_previous && order < 0 && slice_compare(cursor->row.key, key) < 0,
                "the rows are out of order"))
        require_link(cursor, next_key);
    return view->status ? LOCATION_UNKNOWN : LOCATION_BEFORE;
}

bool rows_get(struct view *view, enum tree tree, struct slice key, struct slice *value)
{
    struct row_cursor cursor = borrow_cursor(view, tree);
    if (locate(&cursor, key) != LOCATION_ON || !is_intact(&cursor))
        return false;
    *value = cursor.row.value;
    return true;
}

bool rows_last(struct view *view, enum tree tree, struct row *row)
{
    struct row_cursor cursor = borrow_cursor(view, tree);
    bool found = step(&cursor, MDB_LAST);
    if (view->status || !require(view, found || is_plain(view), "a tree is empty") || !found)
        return false;
    require_link(&cursor, NO_NEXT_KEY);
    *row = cursor.row;
    return is_intact(&cursor) && !view->status && !slice_equal(row->key, anchor);
}

/* Only a tolerant view goes past a bad row. */
bool row_cursor_next(struct row_cursor *cursor)
{
    for (bool found = true; found;) {
        struct row_cursor before = *cursor;
        found = step(cursor, MDB_NEXT);
        if (!cursor->view->status)
            require_link(&before, found ? tag_of(cursor) : NO_NEXT_KEY);
        if (found && is_intact(cursor))
            return !cursor->view->status;
    }
    return false;
}

bool row_cursor_seek(struct row_cursor *cursor, struct slice key)
{
    if (cursor->view->status)
        return false;
    if (slice_compare(key.length > 0 ? key : anchor, anchor) <= 0)
        key = anchor;
    if (is_plain(cursor->view))
        return move(cursor, MDB_SET_RANGE, key);
    if (key.data == anchor.data) {
        bool anchored = step(cursor, MDB_FIRST) && slice_equal(cursor->row.key, anchor);
        return require(cursor->view, anchored || cursor->view->status, "a tree has no anchor") &&
               row_cursor_next(cursor);
    }
    if (locate(cursor, key) == LOCATION_ON && is_intact(cursor))
        return true;
    while (row_cursor_next(cursor))
        if (slice_compare(cursor->row.key, key) >= 0)
            return true;
    return false;
}

/* By way of a copy, since the row may lie in the very page that is about to change. */
static int copy_and_put(MDB_cursor *lmdb, struct row row, const struct trailer *trailer,
                        unsigned flags, void *copy)
{
    MDB_val key = {row.key.length, copy};
    MDB_val value = {row.value.length + sizeof *trailer, (uint8_t *)copy + row.key.length};
    memcpy(key.mv_data, row.key.data, row.key.length);
    if (row.value.length > 0)
        memcpy(value.mv_data, row.value.data, row.value.length);
    memcpy((uint8_t *)value.mv_data + row.value.length, trailer, sizeof *trailer);
    return mdb_cursor_put(lmdb, &key, &value, flags);
}

static int write_row(const struct row_cursor *cursor, unsigned flags)
{
    struct trailer trailer = {GUINT64_TO_LE(cursor->checksum),
                              GUINT32_TO_LE(toggle_link(cursor->key_hash, cursor->next_key))};
    uint8_t *copy = g_malloc(cursor->row.key.length + cursor->row.value.length + sizeof trailer);
    int status = TRAPPED(copy_and_put(cursor->lmdb, cursor->row, &trailer, flags, copy));
    g_free(copy);
    return status;
}

/* Writes the row that the cursor describes. */
static void store(const struct row_cursor *cursor, unsigned flags)
{
    if (!cursor->view->status)
        view_succeeded(cursor->view, write_row(cursor, flags));
}

static void describe(struct row_cursor *cursor, struct slice key, struct slice value)
{
    cursor->row = (struct row){key, value};
    cursor->key_hash = hash_key(key);
    cursor->checksum = hash_row(cursor->key_hash, value);
}

/* Points the link of the row before the cursor's at another key. Its checksum is carried over
 * unread: if it was bad, it stays so. */
static void relink_previous(struct row_cursor *cursor, uint32_t from, uint32_t to)
{
    bool found = step(cursor, MDB_PREV);
    if (cursor->view->status || !require(cursor->view, found, "a tree has no anchor"))
        return;
    require_link(cursor, from);
    cursor->next_key = to;
    store(cursor, 0);
}

void rows_put(struct view *view, enum tree tree, struct slice key, struct slice value)
{
    g_assert(view->writable && key.length > 0 && slice_compare(key, anchor) > 0);
    struct row_cursor cursor = borrow_for_writing(view, tree);
    enum location location = locate(&cursor, key);
    if (location == LOCATION_UNKNOWN || (location == LOCATION_ON && !is_intact(&cursor)))
        return;
    bool is_new = location == LOCATION_BEFORE;
    uint64_t replaced = is_new ? 0 : cursor.checksum;
    describe(&cursor, key, value);
    view->sums[tree] += cursor.checksum - replaced;
    store(&cursor, is_new && cursor.next_key == NO_NEXT_KEY ? MDB_APPEND : 0);
    if (is_new)
        relink_previous(&cursor, cursor.next_key, tag_of(&cursor));
}

void rows_delete(struct view *view, enum tree tree, struct slice key)
{
    g_assert(view->writable && key.length > 0 && slice_compare(key, anchor) > 0);
    struct row_cursor cursor = borrow_for_writing(view, tree);
    if (locate(&cursor, key) != LOCATION_ON || !is_intact(&cursor))
        return;
    view->sums[tree] -= cursor.checksum;
    relink_previous(&cursor, tag_of(&cursor), cursor.next_key);
    if (step(&cursor, MDB_NEXT))
        view_succeeded(view, TRAPPED(mdb_cursor_del(cursor.lmdb, 0)));
}

uint64_t rows_bytes(struct view *view, enum tree tree)
{
    MDB_stat figures = {0};
    if (!view->status)
        view_succeeded(
            view, TRAPPED(mdb_stat(view->transaction, view->environment->trees[tree], &figures)));
    return (uint64_t)(figures.ms_leaf_pages + figures.ms_overflow_pages) * figures.ms_psize;
}

static size_t seal_length(enum tree tree)
{
    return tree == TREE_STATE ? sizeof(uint64_t) : sizeof(struct seal);
}

static struct seal make_seal(const uint64_t *sums, MDB_txn *transaction)
{
    return (struct seal){{GUINT64_TO_LE(sums[TREE_STATE]), GUINT64_TO_LE(sums[TREE_JOURNAL])},
                         GUINT64_TO_LE(mdb_txn_id(transaction))};
}

/* Leaves the cursor on the anchor. */
static struct seal read_seal(struct row_cursor *cursor)
{
    struct seal seal = {0};
    bool found = step(cursor, MDB_FIRST) && slice_equal(cursor->row.key, anchor) &&
                 cursor->row.value.length == seal_length(cursor->tree);
    if (!cursor->view->status && require(cursor->view, found, "a tree has no anchor") &&
        is_intact(cursor))
        memcpy(&seal, cursor->row.value.data, cursor->row.value.length);
    return seal;
}

uint64_t rows_sum(struct view *view, enum tree tree)
{
    if (view->status || view->writable || is_plain(view))
        return view->sums[tree];
    struct row_cursor cursor = borrow_cursor(view, tree);
    return GUINT64_FROM_LE(read_seal(&cursor).sums[tree]);
}

void rows_check(struct view *view, enum tree tree)
{
    uint64_t sum = 0;
    auto_row_cursor struct row_cursor cursor = row_cursor_open(view, tree);
    for (bool found = row_cursor_seek(&cursor, anchor); found; found = row_cursor_next(&cursor))
        sum += cursor.checksum;
    if (sum != rows_sum(view, tree) && !view->status)
        view_condemn(view, "the rows do not add up to their sum");
}

/* The rows of an older commit pass every other check, and one wrong number in the file's first
 * pages, or in the lock file, leads to them. Readers of one commit share one look at the journal.
 */
void rows_begin(struct view *view)
{
    if (view->status || is_plain(view))
        return;
    uint64_t transaction = mdb_txn_id(view->transaction) - view->writable;
    struct row_cursor state = borrow_cursor(view, TREE_STATE);
    uint64_t sum = read_seal(&state).sums[TREE_STATE];
    if (!view->writable && view->environment->sealed == sum + transaction)
        return;
    struct row_cursor journal = borrow_cursor(view, TREE_JOURNAL);
    struct seal seal = read_seal(&journal);
    /* A reader that commits overtake as it begins gets a later one than its number says. A
     * compacted copy starts counting again. */
    uint64_t sealed_by = GUINT64_FROM_LE(seal.transaction);
    bool is_current =
        (view->writable ? sealed_by == transaction : sealed_by >= transaction) || transaction == 1;
    if (view->status || !require(view, is_current && seal.sums[TREE_STATE] == sum,
                                 "it shows an older commit than its last"))
        return;
    view->environment->sealed = sum + transaction;
    for (enum tree tree = 0; view->writable && tree < TREE_COUNT; tree++)
        view->sums[tree] = GUINT64_FROM_LE(seal.sums[tree]);
}

void rows_seal(struct view *view)
{
    for (enum tree tree = 0; !view->status && tree < TREE_COUNT; tree++) {
        struct seal seal = make_seal(view->sums, view->transaction);
        struct row_cursor cursor = borrow_for_writing(view, tree);
        struct seal old = read_seal(&cursor);
        describe(&cursor, anchor, (struct slice){&seal, seal_length(tree)});
        if (memcmp(&old, &seal, seal_length(tree)) != 0)
            store(&cursor, 0);
    }
}

int rows_create(const struct environment *environment, MDB_txn *transaction)
{
    struct seal seal = make_seal((uint64_t[TREE_COUNT]){0}, transaction);
    int status = 0;
    for (enum tree tree = 0; status == 0 && tree < TREE_COUNT; tree++) {
        struct row_cursor cursor = {.next_key = NO_NEXT_KEY};
        describe(&cursor, anchor, (struct slice){&seal, seal_length(tree)});
        status = mdb_cursor_open(transaction, environment->trees[tree], &cursor.lmdb)
                     ?: write_row(&cursor, 0);
        row_cursor_close(&cursor);
    }
    return status;
}

static int find_anchor(struct environment *environment, MDB_txn *transaction, enum tree tree)
{
    MDB_val key = value_of(anchor), value;
    int status = mdb_get(transaction, environment->trees[tree], &key, &value);
    if (status == 0)
        pages_find_map(environment, value.mv_data);
    return status;
}

/* Either anchor will do, so that damage to one cannot turn the checks off. */
int rows_recognize(struct environment *environment, MDB_txn *transaction)
{
    environment->plain = true;
    for (enum tree tree = 0; tree < TREE_COUNT; tree++)
        environment->plain &= find_anchor(environment, transaction, tree) == MDB_NOTFOUND;
    return 0;
}
