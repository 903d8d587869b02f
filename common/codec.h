/* The binary encoding of everything stored or sent: numbers as LEB128 (zigzag if signed), bytes
 * behind their length, checksums as they are.
 *
 * A decoder never reads past its input. After its first failure it yields zeroes, so a caller
 * decodes a whole message and then checks once. */
#pragma once

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

#include "common/checksum.h"

/* Bytes that belong to somebody else. */
struct slice {
    const void *data;
    size_t length;
};

struct slice slice_of_string(const char *text);
struct slice slice_of_array(const GByteArray *array);
bool slice_equal(struct slice a, struct slice b);

void encode_number(GByteArray *out, uint64_t value);
void encode_signed(GByteArray *out, int64_t value);
void encode_bytes(GByteArray *out, struct slice bytes);
void encode_string(GByteArray *out, const char *text);
void encode_checksum(GByteArray *out, struct checksum checksum);

struct decoder {
    const uint8_t *at;
    size_t left;
    bool failed;
};

struct decoder decoder_of(struct slice input);

/* Each fails on a value or a length above `limit`. */
uint64_t decode_number(struct decoder *in, uint64_t limit);
/* The result points into the input. */
struct slice decode_bytes(struct decoder *in, size_t limit);
/* Copies into `text`, NUL-terminated. Fails on a NUL inside. */
void decode_string(struct decoder *in, char *text, size_t size);
int64_t decode_signed(struct decoder *in);
struct checksum decode_checksum(struct decoder *in);

/* Whether all of the input was decoded, without a failure. */
bool decoder_finished(const struct decoder *in);
