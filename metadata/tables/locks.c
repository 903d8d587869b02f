#include "metadata/tables/locks.h"

#include "metadata/db/schema.h"

/* Of one node on one file: they are stored, and rewritten, as one value. */
#define LOCK_LIMIT 4096

#define SCHEMA struct lock
static const struct field *const lock_fields =
    FIELDS(FIELD_64(owner), FIELD_32(pid), FIELD_BOOL(whole_file),
           FIELD_UP_TO(kind, LOCK_EXCLUSIVE), FIELD_64(first), FIELD_64(last));
#undef SCHEMA

static struct key locks_key(uint64_t inode, uint32_t node)
{
    struct key key = key_of(TABLE_LOCKS, inode);
    key_add_number(&key, node);
    return key;
}

static struct decoder locks_of(struct view *view, uint64_t inode, uint32_t node)
{
    struct key key = locks_key(inode, node);
    struct slice value;
    return decoder_of(view_get(view, &key, &value) ? value : (struct slice){"", 0});
}

static bool next_lock(struct view *view, struct decoder *in, struct lock *lock)
{
    if (in->left == 0)
        return false;
    schema_decode(in, lock_fields, lock);
    return view_decoded(view, in);
}

static bool overlap(const struct lock *a, const struct lock *b)
{
    return a->first <= b->last && b->first <= a->last;
}

static bool touch(const struct lock *a, const struct lock *b)
{
    return overlap(a, b) || (a->last < b->first ? b->first - a->last : a->first - b->last) == 1;
}

bool locks_find_conflict(struct view *view, uint64_t inode, uint32_t node,
                         const struct lock *wanted, struct lock *found, uint32_t *found_node)
{
    if (wanted->kind == LOCK_NONE)
        return false;
    struct key prefix = key_of(TABLE_LOCKS, inode), key = {0};
    for (struct slice value; view_next(view, &prefix, &key, &value);) {
        *found_node = key_number(key_slice(&key), 1);
        for (struct decoder in = decoder_of(value); next_lock(view, &in, found);)
            if (found->whole_file == wanted->whole_file && overlap(found, wanted) &&
                (*found_node != node || found->owner != wanted->owner) &&
                (found->kind == LOCK_EXCLUSIVE || wanted->kind == LOCK_EXCLUSIVE))
                return true;
    }
    return false;
}

bool locks_held_on(struct view *view, uint64_t inode, uint32_t node)
{
    return locks_of(view, inode, node).left > 0;
}

bool locks_held_by(struct view *view, uint64_t inode, uint32_t node, uint64_t owner,
                   bool whole_file)
{
    struct lock lock;
    for (struct decoder in = locks_of(view, inode, node); next_lock(view, &in, &lock);)
        if (lock.owner == owner && lock.whole_file == whole_file)
            return true;
    return false;
}

static unsigned keep(GByteArray *out, struct lock lock, uint64_t first, uint64_t last)
{
    lock.first = first;
    lock.last = last;
    schema_encode(out, lock_fields, &lock);
    return 1;
}

int locks_set(struct view *view, uint64_t inode, uint32_t node, const struct lock *lock)
{
    g_autoptr(GByteArray) out = g_byte_array_new();
    struct lock old, merged = *lock;
    unsigned count = 0;
    for (struct decoder in = locks_of(view, inode, node); next_lock(view, &in, &old);) {
        bool same_owner = old.owner == lock->owner && old.whole_file == lock->whole_file;
        if (same_owner && old.kind == lock->kind && touch(&old, lock)) {
            merged.first = MIN(merged.first, old.first);
            merged.last = MAX(merged.last, old.last);
        } else if (same_owner && overlap(&old, lock)) {
            if (old.first < lock->first)
                count += keep(out, old, old.first, lock->first - 1);
            if (old.last > lock->last)
                count += keep(out, old, lock->last + 1, old.last);
        } else {
            count += keep(out, old, old.first, old.last);
        }
    }
    if (lock->kind != LOCK_NONE)
        count += keep(out, merged, merged.first, merged.last);
    if (count > LOCK_LIMIT)
        return -ENOLCK;

    struct key key = locks_key(inode, node);
    if (count > 0)
        view_put(view, &key, slice_of_array(out));
    else
        view_delete(view, &key);
    return 0;
}
