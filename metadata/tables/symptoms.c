#include "metadata/tables/symptoms.h"

#include <string.h>

/* A later release may add fields at the end. */
void symptoms_get(struct view *view, uint32_t node, struct symptoms *symptoms)
{
    struct slice value = {0};
    note_get(view, NOTE_SYMPTOMS, node, (struct slice){0}, &value);
    struct decoder in = decoder_of(value);
    symptoms->disk = decode_number(&in, DISK_SYMPTOM_COUNT - 1);
    decode_string(&in, symptoms->failure, sizeof symptoms->failure);
    symptoms->unreachable_count = decode_number(&in, MEMBER_LIMIT);
    for (unsigned i = 0; i < symptoms->unreachable_count; i++)
        symptoms->unreachable[i] = decode_number(&in, UINT32_MAX);
    if (in.failed)
        *symptoms = (struct symptoms){0};
}

struct record symptoms_record(uint32_t node, const struct symptoms *symptoms, GByteArray *buffer)
{
    g_byte_array_set_size(buffer, 0);
    encode_number(buffer, symptoms->disk);
    encode_string(buffer, symptoms->failure);
    encode_number(buffer, symptoms->unreachable_count);
    for (unsigned i = 0; i < symptoms->unreachable_count; i++)
        encode_number(buffer, symptoms->unreachable[i]);
    return (struct record){
        .type = RECORD_NOTE,
        .note = {.space = NOTE_SYMPTOMS, .number = node, .value = slice_of_array(buffer)},
    };
}

bool symptoms_equal(const struct symptoms *a, const struct symptoms *b)
{
    return a->disk == b->disk && strcmp(a->failure, b->failure) == 0 &&
           a->unreachable_count == b->unreachable_count &&
           memcmp(a->unreachable, b->unreachable, a->unreachable_count * sizeof *a->unreachable) ==
               0;
}

bool symptoms_name_unreachable(const struct symptoms *symptoms, uint32_t member)
{
    for (unsigned i = 0; i < symptoms->unreachable_count; i++)
        if (symptoms->unreachable[i] == member)
            return true;
    return false;
}
