/* Describes a struct's stored form once, as a table of fields, for both encoding and decoding.
 * A field may be added at the end of a table: older bytes then decode with it zeroed. */
#pragma once

#include <stddef.h>

#include "metadata/db/database.h"

enum field_kind {
    FIELD_END,
    FIELD_REST_OPTIONAL,
    FIELD_KIND_NUMBER, /* a bool, an enum or an unsigned integer */
    FIELD_KIND_SIGNED,
    FIELD_KIND_TIME,
    FIELD_KIND_CHECKSUM,
    FIELD_KIND_VERSION,
    FIELD_KIND_TEXT,  /* an array of char */
    FIELD_KIND_BYTES, /* a struct slice, which will point into the input */
};

struct field {
    enum field_kind kind;
    size_t offset, size;
    uint64_t limit; /* on a number's value, or on the length of bytes */
};

/* These take the struct's type from the macro SCHEMA. */
#define FIELD(kind, member, limit)                                                                 \
    {                                                                                              \
        FIELD_KIND_##kind, offsetof(SCHEMA, member), sizeof(((SCHEMA *)0)->member), limit          \
    }
#define FIELD_UP_TO(member, limit) FIELD(NUMBER, member, limit)
#define FIELD_BOOL(member) FIELD_UP_TO(member, 1)
#define FIELD_32(member) FIELD_UP_TO(member, UINT32_MAX)
#define FIELD_64(member) FIELD_UP_TO(member, UINT64_MAX)
#define FIELD_SIGNED(member) FIELD(SIGNED, member, 0)
#define FIELD_TIME(member) FIELD(TIME, member, 0)
#define FIELD_CHECKSUM(member) FIELD(CHECKSUM, member, 0)
#define FIELD_VERSION(member) FIELD(VERSION, member, 0)
#define FIELD_TEXT(member) FIELD(TEXT, member, 0)
#define FIELD_BYTES(member, limit) FIELD(BYTES, member, limit)

/* The fields after this mark are left out while all of them are zero, so a table can grow and still
 * give the bytes that an earlier release does. Such a table must end its message. */
#define FIELDS_OPTIONAL                                                                            \
    {                                                                                              \
        FIELD_REST_OPTIONAL, 0, 0, 0                                                               \
    }

/* A table of fields, with its terminator. */
#define FIELDS(...) ((const struct field[]){__VA_ARGS__, {FIELD_END, 0, 0, 0}})

void schema_encode(GByteArray *out, const struct field *fields, const void *object);

/* Decodes every field, but leaves alone the optional ones that were left out. */
void schema_decode(struct decoder *in, const struct field *fields, void *object);

/* Decodes a stored value into a zeroed object. */
bool schema_read(struct view *view, struct slice value, const struct field *fields, void *object);

bool schema_get(struct view *view, const struct key *key, const struct field *fields, void *object);
void schema_put(struct view *view, const struct key *key, const struct field *fields,
                const void *object);
