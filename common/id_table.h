/* A set of records that begin with a 64-bit id, found by that id. */
#pragma once

#include <glib.h>
#include <stdint.h>

/* Ids differ in their high bits too, which older releases of g_int64_hash drop. */
static inline unsigned id_table_hash(const void *id)
{
    return (unsigned)((*(const uint64_t *)id * 0x9e3779b97f4a7c15U) >> 32);
}

/* Add records with g_hash_table_add; the table frees them with `destroy`. */
static inline GHashTable *id_table_new(GDestroyNotify destroy)
{
    return g_hash_table_new_full(id_table_hash, g_int64_equal, destroy, NULL);
}

static inline void *id_table_find(GHashTable *table, uint64_t id)
{
    return g_hash_table_lookup(table, &id);
}

/* The record with that id; a new one is `size` bytes of zeroes, apart from the id. */
static inline void *id_table_obtain(GHashTable *table, uint64_t id, size_t size)
{
    uint64_t *record = id_table_find(table, id);
    if (!record) {
        record = g_malloc0(size);
        *record = id;
        g_hash_table_add(table, record);
    }
    return record;
}
