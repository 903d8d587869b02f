#include "metadata/db/schema.h"

#include <time.h>

#include "common/version.h"

static uint64_t load_number(const void *at, size_t size)
{
    return size == 1   ? *(const uint8_t *)at
           : size == 4 ? *(const uint32_t *)at
                       : *(const uint64_t *)at;
}

static void store_number(void *at, size_t size, uint64_t value)
{
    if (size == 1)
        *(uint8_t *)at = value;
    else if (size == 4)
        *(uint32_t *)at = value;
    else
        *(uint64_t *)at = value;
}

static void encode_field(GByteArray *out, const struct field *field, const void *at)
{
    switch (field->kind) {
    case FIELD_KIND_NUMBER:
        encode_number(out, load_number(at, field->size));
        break;
    case FIELD_KIND_SIGNED:
        encode_signed(out, *(const int64_t *)at);
        break;
    case FIELD_KIND_TIME:
        encode_signed(out, ((const struct timespec *)at)->tv_sec);
        encode_number(out, ((const struct timespec *)at)->tv_nsec);
        break;
    case FIELD_KIND_CHECKSUM:
        encode_checksum(out, *(const struct checksum *)at);
        break;
    case FIELD_KIND_VERSION:
        encode_version(out, at);
        break;
    case FIELD_KIND_TEXT:
        encode_string(out, at);
        break;
    case FIELD_KIND_BYTES:
        encode_bytes(out, *(const struct slice *)at);
        break;
    case FIELD_REST_OPTIONAL:
    case FIELD_END:
        break;
    }
}

static void decode_field(struct decoder *in, const struct field *field, void *at)
{
    switch (field->kind) {
    case FIELD_KIND_NUMBER:
        store_number(at, field->size, decode_number(in, field->limit));
        break;
    case FIELD_KIND_SIGNED:
        *(int64_t *)at = decode_signed(in);
        break;
    case FIELD_KIND_TIME:
        ((struct timespec *)at)->tv_sec = decode_signed(in);
        ((struct timespec *)at)->tv_nsec = decode_number(in, 999999999);
        break;
    case FIELD_KIND_CHECKSUM:
        *(struct checksum *)at = decode_checksum(in);
        break;
    case FIELD_KIND_VERSION:
        *(struct version *)at = decode_version(in);
        break;
    case FIELD_KIND_TEXT:
        decode_string(in, at, field->size);
        break;
    case FIELD_KIND_BYTES:
        *(struct slice *)at = decode_bytes(in, field->limit);
        break;
    case FIELD_REST_OPTIONAL:
    case FIELD_END:
        break;
    }
}

static bool is_zero_from(const GByteArray *bytes, size_t start)
{
    for (size_t i = start; i < bytes->len; i++)
        if (bytes->data[i])
            return false;
    return true;
}

void schema_encode(GByteArray *out, const struct field *fields, const void *object)
{
    size_t optional = SIZE_MAX;
    for (const struct field *field = fields; field->kind != FIELD_END; field++) {
        if (field->kind == FIELD_REST_OPTIONAL)
            optional = out->len;
        encode_field(out, field, (const char *)object + field->offset);
    }
    if (optional < out->len && is_zero_from(out, optional))
        g_byte_array_set_size(out, optional);
}

void schema_decode(struct decoder *in, const struct field *fields, void *object)
{
    for (const struct field *field = fields; field->kind != FIELD_END; field++) {
        if (field->kind == FIELD_REST_OPTIONAL && in->left == 0)
            return;
        decode_field(in, field, (char *)object + field->offset);
    }
}

bool schema_read(struct view *view, struct slice value, const struct field *fields, void *object)
{
    struct decoder in = decoder_of(value);
    for (const struct field *field = fields; field->kind != FIELD_END && in.left > 0; field++)
        decode_field(&in, field, (char *)object + field->offset);
    return view_decoded(view, &in);
}

bool schema_get(struct view *view, const struct key *key, const struct field *fields, void *object)
{
    struct slice value;
    return view_get(view, key, &value) && schema_read(view, value, fields, object);
}

void schema_put(struct view *view, const struct key *key, const struct field *fields,
                const void *object)
{
    g_autoptr(GByteArray) value = g_byte_array_sized_new(128);
    schema_encode(value, fields, object);
    view_put(view, key, slice_of_array(value));
}
