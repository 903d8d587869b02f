#include "replicator/policy/core/shadow.h"

static void count_lacking(struct shadow *shadow, const struct cache_entry *entry, double sign)
{
    shadow->lacking.misses += sign;
    shadow->lacking.bytes += sign * (double)entry->shadow_size;
}

void shadow_note_held(struct shadow *shadow, const struct cache_entry *entry)
{
    if (entry->shadowed)
        count_lacking(shadow, entry, entry->held ? -1 : 1);
}

void shadow_remove(struct shadow *shadow, struct cache_entry *entry)
{
    if (!entry->shadowed)
        return;
    if (shadow->cursor == entry)
        shadow->cursor = entry->newer;
    *(entry->older ? &entry->older->newer : &shadow->oldest) = entry->newer;
    *(entry->newer ? &entry->newer->older : &shadow->newest) = entry->older;
    entry->older = entry->newer = NULL;
    entry->shadowed = false;
    shadow->files--;
    shadow->used -= entry->shadow_size;
    if (!entry->held)
        count_lacking(shadow, entry, -1);
}

static struct cache_entry *trim_to(struct shadow *shadow, uint64_t bytes)
{
    struct cache_entry *pushed_out = NULL;
    while (shadow->used > bytes) {
        struct cache_entry *entry = shadow->oldest;
        shadow_remove(shadow, entry);
        entry->newer = pushed_out;
        pushed_out = entry;
    }
    return pushed_out;
}

struct cache_entry *shadow_set_room(struct shadow *shadow, uint64_t room)
{
    shadow->room = room;
    return trim_to(shadow, room);
}

struct cache_entry *shadow_put(struct shadow *shadow, struct cache_entry *entry, uint64_t size)
{
    shadow_remove(shadow, entry);
    if (size > shadow->room) {
        entry->newer = NULL;
        return entry;
    }
    struct cache_entry *pushed_out = trim_to(shadow, shadow->room - size);
    entry->shadowed = true;
    entry->shadow_size = size;
    entry->older = shadow->newest;
    entry->newer = NULL;
    *(entry->older ? &entry->older->newer : &shadow->oldest) = entry;
    shadow->newest = entry;
    shadow->cursor = shadow->cursor ?: entry;
    shadow->used += size;
    shadow->files++;
    shadow->most_files = MAX(shadow->most_files, shadow->files);
    if (!entry->held)
        count_lacking(shadow, entry, 1);
    return pushed_out;
}

static void count_miss(struct traffic *traffic, uint64_t size)
{
    traffic->misses++;
    traffic->bytes += (double)size;
}

struct cache_entry *shadow_read(struct shadow *shadow, struct cache_entry *entry, uint64_t size)
{
    if (!entry->held)
        count_miss(&shadow->spent, size);
    if (!entry->shadowed)
        count_miss(&shadow->spent_by_lru, size);
    return shadow_put(shadow, entry, entry->shadowed ? MAX(size, entry->shadow_size) : size);
}

struct cache_entry *shadow_oldest_evictable(struct shadow *shadow)
{
    while (shadow->cursor != shadow->newest && shadow->cursor && !shadow->cursor->held)
        shadow->cursor = shadow->cursor->newer;
    struct cache_entry *entry = shadow->cursor;
    while (entry && !entry->position)
        entry = entry->newer;
    return entry;
}

bool shadow_affords(const struct shadow *shadow, struct traffic more)
{
    double factor = 1 + shadow->allowance;
    return shadow->spent.misses + shadow->lacking.misses + more.misses <=
               factor * shadow->spent_by_lru.misses + (double)shadow->most_files &&
           shadow->spent.bytes + shadow->lacking.bytes + more.bytes <=
               factor * shadow->spent_by_lru.bytes + (double)shadow->room;
}
