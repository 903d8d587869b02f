#include "metadata/tables/abandoned.h"

#include <string.h>

#include "metadata/db/schema.h"

/* The nodes follow, as a run of numbers. */
#define SCHEMA struct abandoned
static const struct field *const abandoned_fields = FIELDS(
    FIELD_VERSION(version), FIELD_64(successor), FIELD_64(parent), FIELD_TEXT(name), FIELD_32(mode),
    FIELD_32(uid), FIELD_32(gid), FIELD_TIME(mtime), FIELD_64(kept_in), FIELD_BOOL(changed));
#undef SCHEMA

static struct key inode_prefix(uint64_t inode)
{
    return note_key(NOTE_ABANDONED, inode, (struct slice){0});
}

static struct key version_key(uint64_t inode, uint64_t number)
{
    struct key key = inode_prefix(inode);
    key_add_number(&key, number);
    return key;
}

/* Any member may write any note, so one that is malformed is passed over. */
static bool decode(const struct key *key, struct slice value, struct abandoned *abandoned)
{
    *abandoned = (struct abandoned){.inode = key_number(key_slice(key), 1)};
    struct decoder in = decoder_of(value);
    schema_decode(&in, abandoned_fields, abandoned);
    while (in.left > 0 && !in.failed && abandoned->count < MEMBER_LIMIT)
        abandoned->nodes[abandoned->count++] = decode_number(&in, UINT32_MAX);
    return decoder_finished(&in) && abandoned->name[0] && !strchr(abandoned->name, '/');
}

bool abandoned_get(struct view *view, uint64_t inode, uint64_t number, struct abandoned *abandoned)
{
    struct key key = version_key(inode, number);
    struct slice value;
    return view_get(view, &key, &value) && decode(&key, value, abandoned);
}

void abandoned_put(struct view *view, const struct abandoned *abandoned)
{
    struct key key = version_key(abandoned->inode, abandoned->version.number);
    if (abandoned->count == 0) {
        view_delete(view, &key);
        return;
    }
    g_autoptr(GByteArray) value = g_byte_array_new();
    schema_encode(value, abandoned_fields, abandoned);
    for (unsigned i = 0; i < abandoned->count; i++)
        encode_number(value, abandoned->nodes[i]);
    view_put(view, &key, slice_of_array(value));
}

struct record abandoned_deletion(const struct abandoned *abandoned, struct key *buffer)
{
    *buffer = version_key(abandoned->inode, abandoned->version.number);
    return (struct record){
        .type = RECORD_NOTE,
        .note = {NOTE_ABANDONED, abandoned->inode, .rest = key_rest(key_slice(buffer), 2)},
    };
}

GArray *abandoned_list(struct view *view, uint64_t inode)
{
    GArray *list = g_array_new(false, false, sizeof(struct abandoned));
    struct key prefix = inode ? inode_prefix(inode) : key_of(TABLE_NOTES, NOTE_ABANDONED);
    struct key key = {0};
    struct abandoned abandoned;
    for (struct slice value; view_next(view, &prefix, &key, &value);)
        if (decode(&key, value, &abandoned))
            g_array_append_val(list, abandoned);
    return list;
}

bool abandoned_names(const struct abandoned *abandoned, uint32_t node)
{
    for (unsigned i = 0; i < abandoned->count; i++)
        if (abandoned->nodes[i] == node)
            return true;
    return false;
}

bool abandoned_is_on(struct view *view, uint64_t inode, uint32_t node)
{
    struct key prefix = inode_prefix(inode), key = {0};
    struct abandoned abandoned;
    for (struct slice value; view_next(view, &prefix, &key, &value);)
        if (decode(&key, value, &abandoned) && abandoned_names(&abandoned, node))
            return true;
    return false;
}
