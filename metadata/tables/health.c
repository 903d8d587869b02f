#include "metadata/tables/health.h"

#define HEALTH_FORMAT 1

static bool decode_health(struct slice bytes, struct health *health)
{
    struct decoder in = decoder_of(bytes);
    uint64_t format = decode_number(&in, HEALTH_FORMAT);
    health->capacity = decode_number(&in, UINT64_MAX);
    health->used = decode_number(&in, UINT64_MAX);
    health->evictable = decode_number(&in, health->used);
    decode_string(&in, health->trouble, sizeof health->trouble);
    health->declined_count = decode_number(&in, HEALTH_DECLINED_LIMIT);
    for (unsigned i = 0; i < health->declined_count; i++)
        health->declined[i] = decode_number(&in, UINT64_MAX);
    return format == HEALTH_FORMAT && decoder_finished(&in);
}

bool health_get(struct view *view, uint32_t node, struct health *health)
{
    struct slice value;
    if (note_get(view, NOTE_HEALTH, node, (struct slice){0}, &value) &&
        decode_health(value, health))
        return true;
    *health = (struct health){0};
    return false;
}

struct record health_record(uint32_t node, const struct health *health, GByteArray *buffer)
{
    g_byte_array_set_size(buffer, 0);
    encode_number(buffer, HEALTH_FORMAT);
    encode_number(buffer, health->capacity);
    encode_number(buffer, health->used);
    encode_number(buffer, MIN(health->evictable, health->used));
    encode_string(buffer, health->trouble);
    encode_number(buffer, health->declined_count);
    for (unsigned i = 0; i < health->declined_count; i++)
        encode_number(buffer, health->declined[i]);
    return (struct record){
        .type = RECORD_NOTE,
        .note = {.space = NOTE_HEALTH, .number = node, .value = slice_of_array(buffer)},
    };
}

bool health_declines(const struct health *health, uint64_t inode)
{
    for (unsigned i = 0; i < health->declined_count; i++)
        if (health->declined[i] == inode)
            return true;
    return false;
}
