#include "metadata/tables/cluster.h"

#include <string.h>

#include "metadata/db/schema.h"

#define SCHEMA struct cluster
static const struct field *const cluster_fields =
    FIELDS(FIELD_64(level), FIELD_CHECKSUM(id), FIELD_64(position), FIELD_64(term), FIELD_32(head),
           FIELD_32(last_member), FIELD_64(next_inode), FIELD_64(inodes), FIELD_64(bytes),
           FIELDS_OPTIONAL, FIELD_64(term_id));
#undef SCHEMA

#define SCHEMA struct member
static const struct field *const member_fields =
    FIELDS(FIELD_TEXT(name), FIELD_TEXT(location), FIELD_TEXT(address), FIELD_64(capacity),
           FIELD_UP_TO(state, MEMBER_REMOVED), FIELD_32(flags), FIELD_SIGNED(joined_at),
           FIELD_SIGNED(state_since), FIELD_SIGNED(seconds_down), FIELD_64(fences),
           FIELD_BOOL(mounted), FIELD_64(sequence[STREAM_MOUNT]),
           FIELD_64(sequence[STREAM_REPLICATOR]), FIELD_64(first_inode), FIELD_64(obstacle),
           FIELDS_OPTIONAL, FIELD_UP_TO(seen, INT64_MAX), FIELD_UP_TO(admitted, INT64_MAX));
#undef SCHEMA

/* Failures are kept for this many later sequence numbers: more than a node has in flight. */
#define FAILURE_MEMORY 65536

bool cluster_get(struct view *view, struct cluster *cluster)
{
    struct key key = key_of_table(TABLE_CLUSTER);
    *cluster = (struct cluster){0};
    return schema_get(view, &key, cluster_fields, cluster);
}

void cluster_put(struct view *view, const struct cluster *cluster)
{
    struct key key = key_of_table(TABLE_CLUSTER);
    schema_put(view, &key, cluster_fields, cluster);
}

static bool decode(struct slice value, const struct field *fields, void *object)
{
    struct decoder in = decoder_of(value);
    schema_decode(&in, fields, object);
    return !in.failed;
}

bool cluster_decode(struct slice value, struct cluster *cluster)
{
    *cluster = (struct cluster){0};
    return decode(value, cluster_fields, cluster);
}

bool member_decode(struct slice value, struct member *member)
{
    *member = (struct member){0};
    return decode(value, member_fields, member);
}

bool member_get(struct view *view, uint32_t id, struct member *member)
{
    struct key key = key_of(TABLE_MEMBERS, id);
    *member = (struct member){.id = id};
    return schema_get(view, &key, member_fields, member);
}

void member_put(struct view *view, const struct member *member)
{
    struct key key = key_of(TABLE_MEMBERS, member->id);
    schema_put(view, &key, member_fields, member);
}

GArray *member_list(struct view *view)
{
    GArray *members = g_array_new(false, false, sizeof(struct member));
    struct member member;
    for (uint32_t id = 1; member_get(view, id, &member); id++)
        if (member.state != MEMBER_REMOVED)
            g_array_append_val(members, member);
    return members;
}

unsigned member_count_up(struct view *view)
{
    unsigned count = 0;
    struct member member;
    for (uint32_t id = 1; member_get(view, id, &member); id++)
        count += member.state == MEMBER_UP;
    return count;
}

bool member_find(struct view *view, const char *name, struct member *member)
{
    for (uint32_t id = 1; member_get(view, id, member); id++)
        if (member->state != MEMBER_REMOVED && strcmp(member->name, name) == 0)
            return true;
    return false;
}

static struct key failure_prefix(uint32_t node, enum stream stream)
{
    struct key key = key_of(TABLE_FAILURES, node);
    key_add_number(&key, stream);
    return key;
}

int member_record_status(struct view *view, uint32_t node, enum stream stream, uint64_t sequence)
{
    struct key key = failure_prefix(node, stream);
    key_add_number(&key, sequence);
    struct slice value;
    if (!view_get(view, &key, &value))
        return view->status;
    struct decoder in = decoder_of(value);
    int code = decode_number(&in, INT_MAX);
    return view_decoded(view, &in) ? -code : view->status;
}

void member_record_failure(struct view *view, uint32_t node, enum stream stream, uint64_t sequence,
                           int status)
{
    struct key prefix = failure_prefix(node, stream), key = {0};
    while (view_next(view, &prefix, &key, NULL) &&
           sequence - key_number(key_slice(&key), 2) > FAILURE_MEMORY)
        view_delete(view, &key);

    g_autoptr(GByteArray) value = g_byte_array_new();
    encode_number(value, -status);
    key_add_number(&prefix, sequence);
    view_put(view, &prefix, slice_of_array(value));
}

struct key note_key(enum note_space space, uint64_t number, struct slice rest)
{
    struct key key = key_of(TABLE_NOTES, space);
    key_add_number(&key, number);
    key_add_bytes(&key, rest);
    return key;
}

bool note_get(struct view *view, enum note_space space, uint64_t number, struct slice rest,
              struct slice *value)
{
    if (rest.length > NOTE_KEY_LIMIT)
        return false;
    struct key key = note_key(space, number, rest);
    return view_get(view, &key, value);
}
