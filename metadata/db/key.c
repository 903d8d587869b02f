/* Keys. Numbers are big-endian, so that they sort. */
#include <string.h>

#include "metadata/db/database.h"

struct key key_of_table(enum table table)
{
    struct key key;
    key.length = 1;
    key.bytes[0] = table;
    return key;
}

struct key key_of(enum table table, uint64_t number)
{
    struct key key = key_of_table(table);
    key_add_number(&key, number);
    return key;
}

void key_add_number(struct key *key, uint64_t number)
{
    uint64_t big = GUINT64_TO_BE(number);
    key_add_bytes(key, (struct slice){&big, sizeof big});
}

void key_add_bytes(struct key *key, struct slice bytes)
{
    g_assert(key->length + bytes.length <= KEY_LIMIT);
    if (bytes.length > 0)
        memcpy(key->bytes + key->length, bytes.data, bytes.length);
    key->length += bytes.length;
}

struct slice key_slice(const struct key *key)
{
    return (struct slice){key->bytes, key->length};
}

bool key_is_well_formed(struct slice key)
{
    switch (key.length > 0 ? *(const uint8_t *)key.data : 0) {
    case 0:
        return false;
    case TABLE_MEMBERS:
    case TABLE_CLAIMS:
    case TABLE_TOKENS:
    case TABLE_ORPHANS:
    case TABLE_CONFLICTS:
    case TABLE_INODES:
    case TABLE_TARGETS:
    case TABLE_COPIES:
    case TABLE_TERMS:
    case TABLE_MERGED:
        return key.length == 1 + sizeof(uint64_t);
    default:
        return true;
    }
}

uint64_t key_number(struct slice key, unsigned index)
{
    uint64_t big = 0;
    struct slice rest = key_rest(key, index);
    if (rest.length >= sizeof big)
        memcpy(&big, rest.data, sizeof big);
    return GUINT64_FROM_BE(big);
}

struct slice key_rest(struct slice key, unsigned numbers)
{
    size_t skip = MIN(1 + numbers * sizeof(uint64_t), key.length);
    return (struct slice){(const uint8_t *)key.data + skip, key.length - skip};
}
