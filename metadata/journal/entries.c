/* An entry's key is its position, big-endian. Its value is the digest up to it, then the record.
 * Position 0 holds the node's memory instead. */
#include "metadata/journal/entries.h"

#include <string.h>

#include "metadata/db/schema.h"

/* The journal keeps this much, or a share of the state's size if that is more: a node that is
 * further behind is better off with a snapshot. */
#define KEPT_BYTES (8 << 20)
#define KEPT_DIVISOR 4
#define TRIM_STEP 64

#define SCHEMA struct hard_state
static const struct field *const hard_state_fields =
    FIELDS(FIELD_64(known_head.term), FIELD_32(known_head.head), FIELD_TEXT(known_head.address),
           FIELD_64(next_sequence), FIELD_64(rewound));
#undef SCHEMA

int known_head_compare(const struct known_head *a, const struct known_head *b)
{
    if (a->term != b->term)
        return a->term < b->term ? -1 : 1;
    return (a->head > b->head) - (a->head < b->head);
}

bool entries_check(struct view *view, int status)
{
    if (status && status != MDB_NOTFOUND && !view->status)
        view->status = status == MDB_MAP_FULL ? -ENOSPC : status > 0 ? -status : -EIO;
    return status == 0;
}

static MDB_cursor *open_cursor(struct view *view)
{
    MDB_cursor *cursor = NULL;
    if (!view->status)
        entries_check(
            view, mdb_cursor_open(view->transaction, database_journal(view->database), &cursor));
    return cursor;
}

static uint64_t read_big_endian(MDB_val bytes)
{
    uint64_t big = 0;
    memcpy(&big, bytes.mv_data, MIN(bytes.mv_size, sizeof big));
    return GUINT64_FROM_BE(big);
}

/* Moves the cursor; `position` is for the operations that take a key. */
static bool seek(struct view *view, MDB_cursor *cursor, MDB_cursor_op operation, uint64_t position,
                 struct tip *tip, struct slice *content)
{
    uint64_t big = GUINT64_TO_BE(position);
    MDB_val key = {sizeof big, &big}, value;
    if (!cursor || !entries_check(view, mdb_cursor_get(cursor, &key, &value, operation)) ||
        !entries_check(view, value.mv_size < sizeof big ? MDB_CORRUPTED : 0))
        return false;
    *tip = (struct tip){read_big_endian(key), read_big_endian(value)};
    if (content)
        *content = (struct slice){(char *)value.mv_data + sizeof big, value.mv_size - sizeof big};
    return true;
}

static void put(struct view *view, struct tip tip, struct slice content, unsigned flags)
{
    uint64_t position = GUINT64_TO_BE(tip.position), digest = GUINT64_TO_BE(tip.digest);
    MDB_val key = {sizeof position, &position}, value = {sizeof digest + content.length, NULL};
    if (view->status ||
        !entries_check(view, mdb_put(view->transaction, database_journal(view->database), &key,
                                     &value, flags | MDB_RESERVE)))
        return;
    memcpy(value.mv_data, &digest, sizeof digest);
    memcpy((char *)value.mv_data + sizeof digest, content.data, content.length);
}

void hard_state_get(struct view *view, struct hard_state *hard_state)
{
    g_autoptr(MDB_cursor) cursor = open_cursor(view);
    struct tip tip;
    struct slice content;
    *hard_state = (struct hard_state){0};
    if (seek(view, cursor, MDB_SET_KEY, 0, &tip, &content))
        schema_read(view, content, hard_state_fields, hard_state);
}

void hard_state_put(struct view *view, const struct hard_state *hard_state)
{
    g_autoptr(GByteArray) bytes = g_byte_array_new();
    schema_encode(bytes, hard_state_fields, hard_state);
    put(view, (struct tip){0}, slice_of_array(bytes), 0);
}

struct tip entries_tip(struct view *view)
{
    g_autoptr(MDB_cursor) cursor = open_cursor(view);
    struct tip tip = {0};
    seek(view, cursor, MDB_LAST, 0, &tip, NULL);
    return tip;
}

static uint64_t table_bytes(struct view *view, MDB_dbi table)
{
    MDB_stat figures;
    if (view->status || !entries_check(view, mdb_stat(view->transaction, table, &figures)))
        return 0;
    return (uint64_t)(figures.ms_leaf_pages + figures.ms_overflow_pages) * figures.ms_psize;
}

/* Keeps everything from `keep` on, whatever its size. */
static void trim(struct view *view, uint64_t keep)
{
    uint64_t limit =
        MAX(KEPT_BYTES, table_bytes(view, database_state(view->database)) / KEPT_DIVISOR);
    g_autoptr(MDB_cursor) cursor = open_cursor(view);
    while (table_bytes(view, database_journal(view->database)) > limit) {
        for (unsigned i = 0; i < TRIM_STEP; i++) {
            struct tip oldest;
            if (!seek(view, cursor, MDB_SET_RANGE, 1, &oldest, NULL) || oldest.position >= keep ||
                !entries_check(view, mdb_cursor_del(cursor, 0)))
                return;
        }
    }
}

int entries_apply(struct view *view, struct slice batch, struct effects *effects, struct tip *tip,
                  struct error *error)
{
    *tip = entries_tip(view);
    uint64_t before = tip->position;
    while (batch.length > 0) {
        struct slice bytes;
        struct record record;
        if (!batch_next(&batch, &bytes) || !record_decode(bytes, &record))
            return error_set(
                error, EPROTO,
                "the journal has a record that this release cannot read; upgrade this node");
        record_apply(view, &record, effects);
        *tip = tip_after_record(*tip, bytes);
        put(view, *tip, bytes, MDB_APPEND);
    }
    trim(view, before);
    return 0;
}

bool entries_contain(struct view *view, struct tip tip)
{
    g_autoptr(MDB_cursor) cursor = open_cursor(view);
    struct tip found;
    return tip.position > 0 && seek(view, cursor, MDB_SET_KEY, tip.position, &found, NULL) &&
           tip_equal(found, tip);
}

void entries_read(struct view *view, struct tip *tip, uint64_t last, GByteArray *batch)
{
    g_autoptr(MDB_cursor) cursor = open_cursor(view);
    struct slice record;
    for (MDB_cursor_op step = MDB_SET_KEY;
         tip->position < last && batch->len < BATCH_TARGET &&
         seek(view, cursor, step, tip->position + 1, tip, &record);
         step = MDB_NEXT)
        encode_bytes(batch, record);
}

void entries_restart(struct view *view, struct tip tip)
{
    struct hard_state hard_state;
    hard_state_get(view, &hard_state);
    if (!view->status)
        entries_check(view, mdb_drop(view->transaction, database_journal(view->database), 0));
    hard_state_put(view, &hard_state);
    put(view, tip, slice_of_string(""), 0);
}
