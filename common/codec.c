#include "common/codec.h"

#include <string.h>

struct slice slice_of_string(const char *text)
{
    return (struct slice){text, strlen(text)};
}

struct slice slice_of_array(const GByteArray *array)
{
    return (struct slice){array->data, array->len};
}

bool slice_equal(struct slice a, struct slice b)
{
    return a.length == b.length && (a.length == 0 || memcmp(a.data, b.data, a.length) == 0);
}

void encode_number(GByteArray *out, uint64_t value)
{
    uint8_t bytes[10];
    size_t length = 0;
    for (; value >= 0x80; value >>= 7)
        bytes[length++] = (uint8_t)value | 0x80;
    bytes[length++] = (uint8_t)value;
    g_byte_array_append(out, bytes, length);
}

void encode_signed(GByteArray *out, int64_t value)
{
    encode_number(out, ((uint64_t)value << 1) ^ (value < 0 ? UINT64_MAX : 0));
}

void encode_bytes(GByteArray *out, struct slice bytes)
{
    encode_number(out, bytes.length);
    if (bytes.length > 0)
        g_byte_array_append(out, bytes.data, bytes.length);
}

void encode_string(GByteArray *out, const char *text)
{
    encode_bytes(out, slice_of_string(text));
}

void encode_checksum(GByteArray *out, struct checksum checksum)
{
    g_byte_array_append(out, checksum.bytes, sizeof checksum.bytes);
}

struct decoder decoder_of(struct slice input)
{
    return (struct decoder){.at = input.data, .left = input.length};
}

static const uint8_t *take(struct decoder *in, size_t length)
{
    if (in->failed || length > in->left) {
        in->failed = true;
        return NULL;
    }
    const uint8_t *bytes = in->at;
    in->at += length;
    in->left -= length;
    return bytes;
}

uint64_t decode_number(struct decoder *in, uint64_t limit)
{
    uint64_t value = 0;
    for (unsigned shift = 0; shift < 64; shift += 7) {
        const uint8_t *byte = take(in, 1);
        if (!byte || (shift == 63 && *byte > 1))
            break;
        value |= (uint64_t)(*byte & 0x7f) << shift;
        if (value > limit)
            break;
        if (*byte < 0x80)
            return value;
    }
    in->failed = true;
    return 0;
}

int64_t decode_signed(struct decoder *in)
{
    uint64_t value = decode_number(in, UINT64_MAX);
    return (int64_t)((value >> 1) ^ (value & 1 ? UINT64_MAX : 0));
}

struct slice decode_bytes(struct decoder *in, size_t limit)
{
    size_t length = decode_number(in, limit);
    const uint8_t *bytes = take(in, length);
    return bytes ? (struct slice){bytes, length} : (struct slice){"", 0};
}

void decode_string(struct decoder *in, char *text, size_t size)
{
    struct slice bytes = decode_bytes(in, size - 1);
    if (memchr(bytes.data, '\0', bytes.length)) {
        in->failed = true;
        bytes.length = 0;
    }
    memcpy(text, bytes.data, bytes.length);
    text[bytes.length] = '\0';
}

struct checksum decode_checksum(struct decoder *in)
{
    struct checksum checksum = {{0}};
    const uint8_t *bytes = take(in, sizeof checksum.bytes);
    if (bytes)
        memcpy(checksum.bytes, bytes, sizeof checksum.bytes);
    return checksum;
}

bool decoder_finished(const struct decoder *in)
{
    return !in->failed && in->left == 0;
}
