/* An entry's key is its position, big-endian. Its value is the digest up to it, the state's sum
 * after it, and the record. Position 0 holds the node's memory instead. */
#include "metadata/journal/entries.h"

#include <string.h>

#include "metadata/db/rows.h"
#include "metadata/db/schema.h"

/* The journal keeps this much, or a share of the state's size if that is more: a node that is
 * further behind is better off with a snapshot. */
#define KEPT_BYTES (8 << 20)
#define KEPT_DIVISOR 4
#define TRIM_STEP 64

#define SCHEMA struct hard_state
static const struct field *const hard_state_fields =
    FIELDS(FIELD_64(known_head.term), FIELD_32(known_head.head), FIELD_TEXT(known_head.address),
           FIELD_64(next_sequence), FIELD_64(rewound), FIELDS_OPTIONAL, FIELD_64(merged));
#undef SCHEMA

int known_head_compare(const struct known_head *a, const struct known_head *b)
{
    if (a->term != b->term)
        return a->term < b->term ? -1 : 1;
    return (a->head > b->head) - (a->head < b->head);
}

struct stored_entry {
    struct tip tip;
    uint64_t sum; /* SUM_UNKNOWN if release 0.1.0 applied it */
    struct slice content;
};

/* Takes a big-endian number off the front. */
static uint64_t take_number(struct slice *bytes)
{
    uint64_t big = 0;
    size_t length = MIN(bytes->length, sizeof big);
    memcpy(&big, bytes->data, length);
    *bytes = (struct slice){(const char *)bytes->data + length, bytes->length - length};
    return GUINT64_FROM_BE(big);
}

static struct stored_entry entry_of(const struct view *view, struct row row)
{
    struct stored_entry entry = {.tip.position = take_number(&row.key)};
    entry.tip.digest = take_number(&row.value);
    entry.sum = view->environment->plain ? SUM_UNKNOWN : take_number(&row.value);
    entry.content = row.value;
    return entry;
}

static bool get(struct view *view, uint64_t position, struct stored_entry *entry)
{
    uint64_t big = GUINT64_TO_BE(position);
    struct row row = {.key = {&big, sizeof big}};
    if (!rows_get(view, TREE_JOURNAL, row.key, &row.value))
        return false;
    *entry = entry_of(view, row);
    return true;
}

static void put(struct view *view, const struct stored_entry *entry)
{
    uint64_t position = GUINT64_TO_BE(entry->tip.position);
    uint64_t numbers[] = {GUINT64_TO_BE(entry->tip.digest), GUINT64_TO_BE(entry->sum)};
    g_autoptr(GByteArray) value = g_byte_array_sized_new(sizeof numbers + entry->content.length);
    g_byte_array_append(value, (const uint8_t *)numbers, sizeof numbers);
    g_byte_array_append(value, entry->content.data, entry->content.length);
    rows_put(view, TREE_JOURNAL, (struct slice){&position, sizeof position}, slice_of_array(value));
}

static bool seek(struct row_cursor *cursor, uint64_t position)
{
    uint64_t big = GUINT64_TO_BE(position);
    return row_cursor_seek(cursor, (struct slice){&big, sizeof big});
}

void hard_state_get(struct view *view, struct hard_state *hard_state)
{
    struct stored_entry entry;
    *hard_state = (struct hard_state){0};
    if (get(view, 0, &entry))
        schema_read(view, entry.content, hard_state_fields, hard_state);
}

void hard_state_put(struct view *view, const struct hard_state *hard_state)
{
    g_autoptr(GByteArray) bytes = g_byte_array_new();
    schema_encode(bytes, hard_state_fields, hard_state);
    put(view, &(struct stored_entry){.content = slice_of_array(bytes)});
}

struct tip entries_tip(struct view *view)
{
    struct row row;
    return rows_last(view, TREE_JOURNAL, &row) ? entry_of(view, row).tip : (struct tip){0};
}

/* 0 if there is none. */
static uint64_t oldest_position(struct view *view)
{
    auto_row_cursor struct row_cursor cursor = row_cursor_open(view, TREE_JOURNAL);
    return seek(&cursor, 1) ? take_number(&cursor.row.key) : 0;
}

/* Drops up to `count` entries before the position `keep`. False if there were fewer. */
static bool drop_oldest(struct view *view, uint64_t count, uint64_t keep)
{
    uint64_t position = oldest_position(view);
    for (; count > 0 && position > 0 && position < keep && !view->status; count--, position++) {
        uint64_t big = GUINT64_TO_BE(position);
        rows_delete(view, TREE_JOURNAL, (struct slice){&big, sizeof big});
    }
    return count == 0;
}

/* Keeps everything from `keep` on, whatever its size. */
static void trim(struct view *view, uint64_t keep)
{
    uint64_t limit = MAX(KEPT_BYTES, rows_bytes(view, TREE_STATE) / KEPT_DIVISOR);
    while (rows_bytes(view, TREE_JOURNAL) > limit && drop_oldest(view, TRIM_STEP, keep))
        continue;
}

static void apply_plainly(struct view *view, const struct record *record,
                          uint64_t position G_GNUC_UNUSED, struct effects *effects,
                          void *context G_GNUC_UNUSED)
{
    record_apply(view, record, effects);
}

int entries_apply_with(struct view *view, struct slice batch, entries_applier *apply, void *context,
                       struct effects *effects, struct tip *tip, struct error *error)
{
    *tip = entries_tip(view);
    uint64_t before = tip->position;
    while (batch.length > 0 && !view->status) {
        struct slice bytes;
        struct record record;
        if (!batch_next(&batch, &bytes) || !record_decode(bytes, &record))
            return error_set(
                error, EPROTO,
                "the journal has a record that this release cannot read; upgrade this node");
        *tip = tip_after_record(*tip, bytes);
        apply(view, &record, tip->position, effects, context);
        put(view, &(struct stored_entry){*tip, rows_sum(view, TREE_STATE), bytes});
    }
    trim(view, before);
    return 0;
}

int entries_apply(struct view *view, struct slice batch, struct effects *effects, struct tip *tip,
                  struct error *error)
{
    return entries_apply_with(view, batch, apply_plainly, NULL, effects, tip, error);
}

uint64_t entries_oldest(struct view *view)
{
    auto_row_cursor struct row_cursor cursor = row_cursor_open(view, TREE_JOURNAL);
    return seek(&cursor, 1) ? entry_of(view, cursor.row).tip.position : 0;
}

struct tip entries_tip_at(struct view *view, uint64_t position)
{
    struct stored_entry entry;
    return position > 0 && get(view, position, &entry) ? entry.tip : (struct tip){0};
}

bool entries_contain(struct view *view, struct tip tip)
{
    struct stored_entry entry;
    return tip.position > 0 && get(view, tip.position, &entry) && tip_equal(entry.tip, tip);
}

uint64_t entries_sum(struct view *view, uint64_t position, struct tip *tip)
{
    struct stored_entry entry;
    if (position == 0 || !get(view, position, &entry))
        return SUM_UNKNOWN;
    *tip = entry.tip;
    return entry.sum;
}

void entries_read(struct view *view, struct tip *tip, uint64_t last, GByteArray *batch)
{
    auto_row_cursor struct row_cursor cursor = row_cursor_open(view, TREE_JOURNAL);
    for (bool found = seek(&cursor, tip->position + 1);
         found && tip->position < last && batch->len < BATCH_TARGET;
         found = row_cursor_next(&cursor)) {
        struct stored_entry entry = entry_of(view, cursor.row);
        if (entry.tip.position != tip->position + 1)
            return;
        *tip = entry.tip;
        encode_bytes(batch, entry.content);
    }
}

void entries_visit(struct view *view, entries_visitor *visit, void *context)
{
    auto_row_cursor struct row_cursor cursor = row_cursor_open(view, TREE_JOURNAL);
    for (bool found = seek(&cursor, 1); found; found = row_cursor_next(&cursor)) {
        struct stored_entry entry = entry_of(view, cursor.row);
        if (!visit(entry.tip.position, entry.content, context))
            return;
    }
}

void entries_restart(struct view *view, struct tip tip)
{
    drop_oldest(view, UINT64_MAX, entries_tip(view).position + 1);
    put(view, &(struct stored_entry){tip, rows_sum(view, TREE_STATE), slice_of_string("")});
}

int entries_copy(struct view *from, struct view *to, struct error *error)
{
    uint64_t last = entries_tip(from).position;
    size_t written = 0;
    int status = 0;
    auto_row_cursor struct row_cursor cursor = row_cursor_open(from, TREE_JOURNAL);
    for (bool found = seek(&cursor, 1); found && status == 0; found = row_cursor_next(&cursor)) {
        struct stored_entry entry = entry_of(from, cursor.row);
        if (entry.tip.position == last)
            entry.sum = rows_sum(to, TREE_STATE);
        put(to, &entry);
        if ((written += cursor.row.value.length) >= TRANSACTION_BYTES) {
            status = view_renew(to, error);
            written = 0;
        }
    }
    return status;
}
