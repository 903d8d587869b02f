#include "common/store/map.h"

#include <endian.h>
#include <string.h>
#include <xxhash.h>

#include "common/io.h"

/* As stored, with numbers little-endian. Every record starts at a multiple of this size, so that a
 * reader can find the next one after damage. */
struct stored_record {
    uint32_t kind_and_length; /* the kind in the top four bits */
    uint32_t boot;
    uint64_t index;
    uint64_t tag;
    struct checksum checksum;
    uint64_t check;
};
G_STATIC_ASSERT(sizeof(struct stored_record) == MAP_RECORD_SIZE);

#define KIND_SHIFT 28
#define WINDOW_RECORDS 256

/* Salted with the place, so that a record inside a staged block does not pass for one of ours. */
static uint64_t record_check(const struct stored_record *stored, uint64_t inode, uint64_t at)
{
    return XXH3_64bits_withSeed(stored, offsetof(struct stored_record, check),
                                inode * UINT64_C(0x9e3779b97f4a7c15) + at);
}

static bool record_parse(const struct stored_record *stored, uint64_t inode, uint64_t at,
                         struct map_record *record)
{
    uint32_t kind_and_length = le32toh(stored->kind_and_length);
    *record = (struct map_record){
        .kind = kind_and_length >> KIND_SHIFT,
        .piece = {le64toh(stored->index), stored->checksum, NULL,
                  kind_and_length & ((1U << KIND_SHIFT) - 1)},
        .tag = le64toh(stored->tag),
        .boot = le32toh(stored->boot),
        .at = at,
    };
    return record->kind >= MAP_START && record->kind <= MAP_SYNCED &&
           le64toh(stored->check) == record_check(stored, inode, at) &&
           record->piece.length <= piece_limit(record->piece.index) &&
           (record->kind != MAP_HOME || record->piece.index < block_count(INT64_MAX));
}

uint64_t map_record_span(size_t length)
{
    return (1 + (length + MAP_RECORD_SIZE - 1) / MAP_RECORD_SIZE) * MAP_RECORD_SIZE;
}

static uint64_t record_end(const struct map_record *record)
{
    return record->at + map_record_span(record->kind == MAP_STAGED ? record->piece.length : 0);
}

int map_scan(int fd, uint64_t inode, uint64_t from, uint64_t size, map_visitor *visit,
             void *context)
{
    struct stored_record window[WINDOW_RECORDS];
    uint64_t start = from;
    uint64_t end = from;
    for (uint64_t at = from; at + MAP_RECORD_SIZE <= size;) {
        if (at + MAP_RECORD_SIZE > end) {
            ssize_t count = io_read_at(fd, window, MIN(sizeof window, size - at), at);
            if (count < MAP_RECORD_SIZE)
                return MIN(count, 0);
            start = at;
            end = at + count;
        }
        struct map_record record;
        if (!record_parse(&window[(at - start) / MAP_RECORD_SIZE], inode, at, &record)) {
            at += MAP_RECORD_SIZE;
            continue;
        }
        at = record_end(&record);
        int status = at <= size ? visit(&record, context) : 0;
        if (status != 0)
            return status;
    }
    return 0;
}

static int apply_visited(const struct map_record *record, void *context)
{
    struct map *map = context;
    map_apply(map, record);
    map->end = record_end(record);
    uint32_t failures = record->boot - map->boot;
    bool this_boot = failures <= map->failures;
    if (this_boot)
        map->fewest_failures = MIN(map->fewest_failures, failures);
    if (record->kind == MAP_HOME || record->kind == MAP_STAGED) {
        map->put_end = map->end;
        if (!this_boot)
            map->past_end = map->end;
    }
    return 0;
}

int map_read(struct map *map, int fd, uint64_t size, uint32_t failures)
{
    map->failures = failures;
    return map_scan(fd, map->inode, map->end, size, apply_visited, map);
}

uint64_t map_read_generation(int fd, uint64_t inode)
{
    struct stored_record stored;
    struct map_record record;
    if (io_read_at(fd, &stored, sizeof stored, 0) != sizeof stored ||
        !record_parse(&stored, inode, 0, &record) || record.kind != MAP_START)
        return 0;
    return record.piece.index;
}

void map_writer_add(struct map_writer *writer, enum map_kind kind, const struct piece *piece,
                    uint64_t tag)
{
    static const uint8_t padding[MAP_RECORD_SIZE];
    if (!writer->bytes)
        writer->bytes = g_byte_array_new();
    struct stored_record stored = {
        .kind_and_length = htole32((uint32_t)kind << KIND_SHIFT | piece->length),
        .boot = htole32(writer->boot),
        .index = htole64(piece->index),
        .tag = htole64(tag),
        .checksum = piece->checksum,
    };
    stored.check = htole64(record_check(&stored, writer->inode, writer->at + writer->bytes->len));
    g_byte_array_append(writer->bytes, (const uint8_t *)&stored, sizeof stored);
    if (kind == MAP_STAGED) {
        g_byte_array_append(writer->bytes, piece->data, piece->length);
        g_byte_array_append(writer->bytes, padding,
                            map_record_span(piece->length) - sizeof stored - piece->length);
    }
}

void map_writer_start(struct map_writer *writer)
{
    /* With the time in it, since a conflict copy copies the state of g_random_int(). */
    struct piece start = {.index = (uint64_t)g_get_real_time() << 12 ^ g_random_int()};
    start.index |= 1;
    map_writer_add(writer, MAP_START, &start, MAP_FORMAT);
}

void map_writer_mark_synced(struct map_writer *writer, uint64_t offset)
{
    map_writer_add(writer, MAP_SYNCED, &(struct piece){.index = offset}, 0);
}

int map_writer_flush(struct map_writer *writer, int fd)
{
    g_autoptr(GByteArray) bytes = g_steal_pointer(&writer->bytes);
    if (!bytes)
        return 0;
    int status = io_write_at(fd, bytes->data, bytes->len, writer->at);
    if (status == 0)
        writer->at += bytes->len;
    return status;
}

void map_init(struct map *map, uint64_t inode, uint32_t boot)
{
    *map = (struct map){.inode = inode, .boot = boot, .fewest_failures = UINT32_MAX};
}

void map_destroy(struct map *map)
{
    g_clear_pointer(&map->homes, g_hash_table_unref);
    g_clear_pointer(&map->staged, g_hash_table_unref);
}

void map_reset(struct map *map)
{
    map_destroy(map);
    map_init(map, map->inode, map->boot);
}

static struct map_entry *find_in(GHashTable *table, const struct piece *piece)
{
    return table ? g_hash_table_lookup(table, piece) : NULL;
}

const struct map_entry *map_find_home(const struct map *map, uint64_t index)
{
    return find_in(map->homes, &(struct piece){.index = index});
}

const struct map_entry *map_find_staged(const struct map *map, const struct piece *piece)
{
    return find_in(map->staged, piece);
}

const struct map_entry *map_find(const struct map *map, const struct piece *piece)
{
    const struct map_entry *home = find_in(map->homes, piece);
    return home && piece_equal(&home->piece, piece) ? home : find_in(map->staged, piece);
}

static void remove_map_entry(struct map *map, GHashTable *table, const struct piece *piece)
{
    const struct map_entry *found = find_in(table, piece);
    if (!found)
        return;
    struct map_entry old = *found;
    g_hash_table_remove(table, piece);
    if (old.home)
        map->home_bytes -= old.piece.length;
    if (old.piece.index < INDEX_PAGES && !map_find(map, &old.piece))
        map->block_bytes -= old.piece.length;
    if (old.tag == map->highest_tag)
        map->highest_tag = 0;
}

static void free_home(struct map *map, const struct piece *block)
{
    remove_map_entry(map, map->homes, block);
    map->knows_first |= block->index == 0;
}

static void note_tag(struct map *map, uint64_t tag)
{
    if (map->highest_tag > 0)
        map->highest_tag = MAX(map->highest_tag, tag);
}

static void add_map_entry(struct map *map, const struct map_record *record)
{
    /* The tables are made late: most replicas are opened only to read one plain file. A holding
     * starts with its piece, and that with its index, so it is its own key in both. */
    if (!map->homes) {
        map->homes = g_hash_table_new_full(g_int64_hash, g_int64_equal, g_free, NULL);
        map->staged = g_hash_table_new_full(piece_hash, piece_equal, g_free, NULL);
    }
    struct map_entry entry = {record->piece, record->tag, record->at, record->kind == MAP_HOME};
    entry.piece.data = NULL;
    if (entry.home) {
        free_home(map, &entry.piece);
        map->home_bytes += entry.piece.length;
        map->home_end = MAX(map->home_end, map_entry_offset(&entry) + entry.piece.length);
    } else {
        remove_map_entry(map, map->staged, &entry.piece);
    }
    if (entry.piece.index < INDEX_PAGES && !map_find(map, &entry.piece))
        map->block_bytes += entry.piece.length;
    note_tag(map, entry.tag);
    g_hash_table_add(entry.home ? map->homes : map->staged, g_memdup2(&entry, sizeof entry));
}

static void raise_tag(struct map *map, struct map_entry *entry, const struct map_record *record)
{
    if (entry && piece_equal(&entry->piece, &record->piece)) {
        entry->tag = MAX(entry->tag, record->tag);
        note_tag(map, entry->tag);
    }
}

void map_apply(struct map *map, const struct map_record *record)
{
    switch (record->kind) {
    case MAP_START:
        map->generation = record->piece.index;
        break;
    case MAP_HOME:
    case MAP_STAGED:
        add_map_entry(map, record);
        break;
    case MAP_DROP_HOME:
        free_home(map, &record->piece);
        break;
    case MAP_DROP_STAGED:
        remove_map_entry(map, map->staged, &record->piece);
        break;
    case MAP_RETAG:
        raise_tag(map, find_in(map->homes, &record->piece), record);
        raise_tag(map, find_in(map->staged, &record->piece), record);
        break;
    case MAP_SYNCED:
        map->synced = MAX(map->synced, record->piece.index);
        break;
    }
}

static void append_map_entry(void *entry, G_GNUC_UNUSED void *value, void *list)
{
    g_array_append_vals(list, entry, 1);
}

GArray *map_list(const struct map *map)
{
    GArray *list = g_array_new(false, false, sizeof(struct map_entry));
    if (map->homes) {
        g_hash_table_foreach(map->homes, append_map_entry, list);
        g_hash_table_foreach(map->staged, append_map_entry, list);
    }
    return list;
}

uint64_t map_highest_tag(struct map *map)
{
    g_autoptr(GArray) entries = map->highest_tag == 0 ? map_list(map) : NULL;
    for (unsigned i = 0; entries && i < entries->len; i++)
        map->highest_tag = MAX(map->highest_tag, g_array_index(entries, struct map_entry, i).tag);
    return map->highest_tag;
}

bool map_is_suspect(const struct map *map)
{
    return map->past_end > map->synced;
}

uint64_t map_entry_offset(const struct map_entry *entry)
{
    return entry->home ? entry->piece.index * BLOCK_SIZE : entry->at + MAP_RECORD_SIZE;
}
