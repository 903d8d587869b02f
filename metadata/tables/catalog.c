#include "metadata/tables/catalog.h"

#include "metadata/db/schema.h"
#include "metadata/tables/namespace.h"

#define SCHEMA struct copy
static const struct field *const copy_fields =
    FIELDS(FIELD_32(node), FIELD_UP_TO(role, ROLE_PRIMARY), FIELD_VERSION(held), FIELD_64(written));
#undef SCHEMA

#define SCHEMA struct peak
static const struct field *const peak_fields =
    FIELDS(FIELD_64(number), FIELD_32(holders), FIELD_BOOL(removed));
#undef SCHEMA

#define SCHEMA struct orphan
static const struct field *const orphan_fields = FIELDS(FIELD_64(position), FIELD_64(successor));
#undef SCHEMA

#define SCHEMA struct conflict
static const struct field *const conflict_fields =
    FIELDS(FIELD_32(kind), FIELD_32(node), FIELD_SIGNED(time), FIELD_64(inode), FIELD_64(original),
           FIELD_TEXT(name), FIELD_BOOL(patched), FIELDS_OPTIONAL, FIELD_BOOL(abandoned));
#undef SCHEMA

void copies_get(struct view *view, uint64_t inode, struct copies *copies)
{
    struct key key = key_of(TABLE_COPIES, inode);
    struct slice value;
    copies->peak = (struct peak){0};
    copies->count = 0;
    if (!view_get(view, &key, &value))
        return;
    struct decoder in = decoder_of(value);
    schema_decode(&in, peak_fields, &copies->peak);
    while (in.left > 0 && !in.failed && copies->count < MEMBER_LIMIT)
        schema_decode(&in, copy_fields, &copies->list[copies->count++]);
    if (!view_decoded(view, &in))
        copies->count = 0;
}

static struct peak peak_of(const struct copies *copies)
{
    struct peak peak = copies->peak;
    for (unsigned i = 0; i < copies->count; i++)
        if (copies->list[i].held.number > peak.number)
            peak = (struct peak){.number = copies->list[i].held.number};
    if (peak.number)
        peak.holders = MAX(peak.holders, copies_holding(copies, peak.number));
    return peak;
}

void copies_put(struct view *view, uint64_t inode, const struct copies *copies)
{
    struct key key = key_of(TABLE_COPIES, inode);
    g_autoptr(GByteArray) value = g_byte_array_sized_new(128);
    struct peak peak = peak_of(copies);
    schema_encode(value, peak_fields, &peak);
    for (unsigned i = 0; i < copies->count; i++)
        if (copies->list[i].role != ROLE_NONE)
            schema_encode(value, copy_fields, &copies->list[i]);
    view_put(view, &key, slice_of_array(value));
}

struct copy *copies_find(struct copies *copies, uint32_t node)
{
    for (unsigned i = 0; i < copies->count; i++)
        if (copies->list[i].node == node)
            return &copies->list[i];
    return NULL;
}

bool copy_is_past(const struct copy *copy, uint64_t number)
{
    return copy->held.number > number || copy->written > number;
}

unsigned copies_holding(const struct copies *copies, uint64_t number)
{
    unsigned count = 0;
    for (unsigned i = 0; i < copies->count; i++)
        count += copies->list[i].held.number >= number;
    return count;
}

bool orphan_get(struct view *view, uint64_t inode, struct orphan *orphan)
{
    struct key key = key_of(TABLE_ORPHANS, inode);
    *orphan = (struct orphan){0};
    return schema_get(view, &key, orphan_fields, orphan);
}

void orphan_put(struct view *view, uint64_t inode, const struct orphan *orphan)
{
    struct key key = key_of(TABLE_ORPHANS, inode);
    schema_put(view, &key, orphan_fields, orphan);
}

/* A node's report is its position under (node), and an empty value under (node, inode) for each
 * orphan that it has open. */
static struct key still_open_key(uint32_t node, uint64_t inode)
{
    struct key key = key_of(TABLE_CLOSED, node);
    key_add_number(&key, inode);
    return key;
}

void orphans_report(struct view *view, uint32_t node, uint64_t position, struct slice except)
{
    struct key key = key_of(TABLE_CLOSED, node);
    view_delete_prefix(view, &key);
    g_autoptr(GByteArray) value = g_byte_array_new();
    encode_number(value, position);
    view_put(view, &key, slice_of_array(value));
    for (struct decoder in = decoder_of(except); in.left > 0 && !in.failed;) {
        key = still_open_key(node, decode_number(&in, UINT64_MAX));
        view_put(view, &key, (struct slice){"", 0});
    }
}

static bool closed_on(struct view *view, uint32_t node, uint64_t inode, const struct orphan *orphan)
{
    struct key report = key_of(TABLE_CLOSED, node), open = still_open_key(node, inode);
    struct slice value;
    if (view_get(view, &open, &value) || !view_get(view, &report, &value))
        return false;
    struct decoder in = decoder_of(value);
    return decode_number(&in, UINT64_MAX) >= orphan->position;
}

bool orphan_is_closed(struct view *view, uint64_t inode)
{
    struct orphan orphan;
    if (!orphan_get(view, inode, &orphan))
        return false;
    struct member member;
    for (uint32_t id = 1; member_get(view, id, &member); id++)
        if (member.state == MEMBER_UP && member.mounted && !closed_on(view, id, inode, &orphan))
            return false;
    return view->status == 0;
}

void conflict_put(struct view *view, const struct conflict *conflict)
{
    struct key key = key_of(TABLE_CONFLICTS, conflict->position);
    schema_put(view, &key, conflict_fields, conflict);
}

GArray *conflict_list(struct view *view)
{
    return conflict_list_after(view, 0);
}

GArray *conflict_list_after(struct view *view, uint64_t position)
{
    GArray *conflicts = g_array_new(false, false, sizeof(struct conflict));
    struct key prefix = key_of_table(TABLE_CONFLICTS), key = key_of(TABLE_CONFLICTS, position);
    for (struct slice value; view_next(view, &prefix, &key, &value);) {
        struct conflict conflict = {.position = key_number(key_slice(&key), 0)};
        if (schema_read(view, value, conflict_fields, &conflict))
            g_array_append_val(conflicts, conflict);
    }
    return conflicts;
}

bool conflict_copy_get(struct view *view, uint64_t inode, struct conflict_copy *conflict_copy)
{
    struct inode file;
    struct copies copies;
    copies_get(view, inode, &copies);
    if (!inode_get(view, inode, &file) || copies.peak.number >= file.version.number)
        return false;
    g_autoptr(GArray) conflicts = conflict_list(view);
    for (unsigned i = 0; i < conflicts->len; i++) {
        const struct conflict *conflict = &g_array_index(conflicts, struct conflict, i);
        if (conflict->kind == CONFLICT_CONTENT && conflict->inode == inode) {
            *conflict_copy =
                (struct conflict_copy){inode, conflict->original, conflict->node, file.version};
            return true;
        }
    }
    return false;
}
