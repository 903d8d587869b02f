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

/* Adds a record for an id that has none: `size` bytes of zeroes, apart from the id. */
static inline void *id_table_add(GHashTable *table, uint64_t id, size_t size)
{
    uint64_t *record = g_malloc0(size);
    *record = id;
    g_hash_table_add(table, record);
    return record;
}

/* The record with that id, added if need be. */
static inline void *id_table_obtain(GHashTable *table, uint64_t id, size_t size)
{
    return id_table_find(table, id) ?: id_table_add(table, id, size);
}

/* One id for an id and a node. Two pairs may share it, though hardly ever. */
static inline uint64_t id_table_pair(uint64_t id, uint32_t node)
{
    return id * 0xd6e8feb86659fd93U + node;
}
