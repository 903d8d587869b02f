/* The map of a replica: a log of records, and the table that they add up to. It says which blocks
 * are at home in the plain file, and holds the other pieces itself. Nothing here takes a lock. */
#pragma once

#include <glib.h>

#include "common/store/block.h"

#define MAP_FORMAT 1
#define MAP_RECORD_SIZE 48

/* Stored: never renumber. */
enum map_kind {
    MAP_START = 1,     /* `index` tells this file from any that it replaces; `tag` is the format */
    MAP_HOME = 2,      /* the block is in the plain file */
    MAP_STAGED = 3,    /* the piece follows the record */
    MAP_DROP_HOME = 4, /* the home of `index` is free */
    MAP_DROP_STAGED = 5, /* the staged piece is void */
    MAP_RETAG = 6,       /* wherever the piece is */
    MAP_SYNCED = 7,      /* what the records before the offset `index` describe is on the disk */
};

struct map_record {
    enum map_kind kind;
    struct piece piece; /* its data is set only to append MAP_STAGED */
    uint64_t tag;
    uint32_t boot; /* in which it was written, plus how many syncs had failed in that boot */
    uint64_t at;   /* its offset */
};

/* One copy of a piece. A block has two while it moves home. */
struct map_entry {
    struct piece piece; /* with no data */
    uint64_t tag;
    uint64_t at; /* the offset of its record */
    bool home;
};

struct map {
    uint64_t inode;
    uint32_t boot;            /* the present one */
    uint32_t failures;        /* of syncs in it, as of the last read */
    uint32_t fewest_failures; /* that any of its records has seen; UINT32_MAX with none */
    GHashTable *homes, *staged;
    uint64_t generation;
    uint64_t end;         /* of the last valid record */
    uint64_t synced;      /* the highest offset that MAP_SYNCED has named */
    uint64_t put_end;     /* of the last record that added an entry */
    uint64_t past_end;    /* likewise, of those written in an earlier boot */
    uint64_t home_bytes;  /* in all homes */
    uint64_t block_bytes; /* in all blocks, each counted once */
    uint64_t highest_tag; /* of all map entries, or 0 if it has to be found anew */
    uint64_t home_end;    /* no home reaches past this offset of the plain file */
    bool knows_first;     /* a record has spoken of the home of block 0 */
};

void map_init(struct map *map, uint64_t inode, uint32_t boot);
void map_destroy(struct map *map);
void map_reset(struct map *map);
void map_apply(struct map *map, const struct map_record *record);

/* Valid until the next change. map_find() prefers the copy at home. */
const struct map_entry *map_find(const struct map *map, const struct piece *piece);
const struct map_entry *map_find_staged(const struct map *map, const struct piece *piece);
const struct map_entry *map_find_home(const struct map *map, uint64_t index);

/* An array of struct map_entry, in no order. */
GArray *map_list(const struct map *map);

uint64_t map_highest_tag(struct map *map);

/* Whether it lists pieces that a loss of power may have taken. */
bool map_is_suspect(const struct map *map);

/* Where its bytes are: in the plain file if it is at home, else in the map. */
uint64_t map_entry_offset(const struct map_entry *entry);

/* What a record with this many bytes behind it takes in the map. */
uint64_t map_record_span(size_t length);

/* Visits the valid records of a map file from the offset `from` up to `size`. It passes over
 * damaged ones, and stops at one that is cut short. The visitor returns 0 to go on. */
typedef int map_visitor(const struct map_record *record, void *context);
int map_scan(int fd, uint64_t inode, uint64_t from, uint64_t size, map_visitor *visit,
             void *context);

/* Applies the records that follow `map->end`. `failures` must have been counted after `size`. */
int map_read(struct map *map, int fd, uint64_t size, uint32_t failures);

/* 0 if the file starts with no valid MAP_START. */
uint64_t map_read_generation(int fd, uint64_t inode);

/* Records on their way to the offset `at` of a map file. */
struct map_writer {
    uint64_t inode;
    uint32_t boot;
    uint64_t at;
    GByteArray *bytes;
};

void map_writer_add(struct map_writer *writer, enum map_kind kind, const struct piece *piece,
                    uint64_t tag);
void map_writer_start(struct map_writer *writer);
void map_writer_mark_synced(struct map_writer *writer, uint64_t offset);

/* Writes what has been added, and empties the writer whether that succeeds or not. */
int map_writer_flush(struct map_writer *writer, int fd);
