#include "replicator/repair/decide/rule.h"

#include <math.h>
#include <string.h>

#include "replicator/policy/core/floor.h"

#define RULE_FORMAT 1

/* An availability is stored in these parts of one. */
#define AVAILABILITY_PARTS UINT64_C(1000000000000000)

/* Parents never form a loop; this bounds the walk if the database is damaged. */
#define DEPTH_LIMIT 65536

void rule_encode(GByteArray *out, const struct rule *rule)
{
    if (!rule->given)
        return;
    encode_number(out, RULE_FORMAT);
    encode_number(out, rule->given);
    if (rule->given & RULE_COPIES)
        encode_number(out, rule->copies);
    if (rule->given & RULE_AVAILABILITY)
        encode_number(out, MIN((uint64_t)llround(rule->availability * AVAILABILITY_PARTS),
                               AVAILABILITY_PARTS - 1));
    if (rule->given & RULE_PINS) {
        encode_number(out, rule->pin_count);
        for (unsigned i = 0; i < rule->pin_count; i++)
            encode_string(out, rule->pins[i]);
    }
    if (rule->given & RULE_MAX_HOPS)
        encode_number(out, rule->max_hops);
    if (rule->given & RULE_POLICY)
        encode_string(out, rule->policy);
}

static void decode_fields(struct decoder *in, struct rule *rule)
{
    if (rule->given & RULE_COPIES) {
        rule->copies = decode_number(in, FLOOR_MAX);
        in->failed |= rule->copies == 0;
    }
    if (rule->given & RULE_AVAILABILITY)
        rule->availability = (double)decode_number(in, AVAILABILITY_PARTS - 1) / AVAILABILITY_PARTS;
    if (rule->given & RULE_PINS) {
        rule->pin_count = decode_number(in, RULE_PIN_LIMIT);
        for (unsigned i = 0; i < rule->pin_count; i++)
            decode_string(in, rule->pins[i], sizeof rule->pins[i]);
    }
    if (rule->given & RULE_MAX_HOPS)
        rule->max_hops = decode_number(in, HOPS_WORLD);
    if (rule->given & RULE_POLICY)
        decode_string(in, rule->policy, sizeof rule->policy);
}

bool rule_decode(struct slice bytes, struct rule *rule)
{
    struct decoder in = decoder_of(bytes);
    uint64_t format = decode_number(&in, RULE_FORMAT);
    *rule = (struct rule){.given = decode_number(&in, RULE_EVERY_FIELD)};
    decode_fields(&in, rule);
    if (format == RULE_FORMAT && rule->given && decoder_finished(&in))
        return true;
    *rule = (struct rule){0};
    return false;
}

struct record rule_record(uint64_t directory, const struct rule *rule, GByteArray *buffer)
{
    g_byte_array_set_size(buffer, 0);
    rule_encode(buffer, rule);
    return (struct record){
        .type = RECORD_NOTE,
        .note = {.space = NOTE_RULE, .number = directory, .value = slice_of_array(buffer)},
    };
}

bool rule_get(struct view *view, uint64_t directory, struct rule *rule)
{
    struct slice value;
    if (note_get(view, NOTE_RULE, directory, (struct slice){0}, &value))
        return rule_decode(value, rule);
    *rule = (struct rule){0};
    return false;
}

static bool collect_directory(struct slice key, struct slice value G_GNUC_UNUSED, void *directories)
{
    uint64_t directory = key_number(key, 1);
    g_array_append_val(directories, directory);
    return true;
}

GArray *rule_list(struct view *view)
{
    GArray *directories = g_array_new(false, false, sizeof(uint64_t));
    struct key prefix = key_of(TABLE_NOTES, NOTE_RULE);
    view_scan(view, &prefix, NULL, collect_directory, directories);
    return directories;
}

struct known_rule {
    uint64_t directory; /* first, as it is the key */
    struct checksum checksum;
};

GHashTable *rule_memory_new(void)
{
    return g_hash_table_new_full(g_int64_hash, g_int64_equal, g_free, NULL);
}

GArray *rule_list_changed(struct view *view, GHashTable *known)
{
    GArray *changed = g_array_new(false, false, sizeof(uint64_t));
    GHashTableIter each;
    struct slice value;
    g_hash_table_iter_init(&each, known);
    for (void *key; g_hash_table_iter_next(&each, &key, NULL);) {
        const struct known_rule *rule = key;
        if (note_get(view, NOTE_RULE, rule->directory, (struct slice){0}, &value) &&
            checksum_equal(rule->checksum, checksum_of(value.data, value.length)))
            continue;
        g_array_append_val(changed, rule->directory);
        g_hash_table_iter_remove(&each);
    }

    g_autoptr(GArray) directories = rule_list(view);
    for (unsigned i = 0; i < directories->len; i++) {
        struct known_rule rule = {.directory = g_array_index(directories, uint64_t, i)};
        if (g_hash_table_contains(known, &rule) ||
            !note_get(view, NOTE_RULE, rule.directory, (struct slice){0}, &value))
            continue;
        rule.checksum = checksum_of(value.data, value.length);
        g_hash_table_add(known, g_memdup2(&rule, sizeof rule));
        g_array_append_val(changed, rule.directory);
    }
    return changed;
}

void rule_inherit(struct rule *rule, const struct rule *outer)
{
    unsigned taken = outer->given & ~rule->given;
    if (taken & RULE_COPIES)
        rule->copies = outer->copies;
    if (taken & RULE_AVAILABILITY)
        rule->availability = outer->availability;
    if (taken & RULE_PINS) {
        rule->pin_count = outer->pin_count;
        memcpy(rule->pins, outer->pins, sizeof rule->pins);
    }
    if (taken & RULE_MAX_HOPS)
        rule->max_hops = outer->max_hops;
    if (taken & RULE_POLICY)
        memcpy(rule->policy, outer->policy, sizeof rule->policy);
    rule->given |= taken;
}

void rule_in_force(struct view *view, const struct inode *inode, struct rule *rule)
{
    *rule = (struct rule){0};
    struct key prefix = key_of(TABLE_NOTES, NOTE_RULE);
    if (!view_has_prefix(view, &prefix))
        return;

    uint64_t number = S_ISDIR(inode->mode) ? inode->number : inode->parent;
    struct inode directory;
    for (unsigned depth = 0; depth < DEPTH_LIMIT && inode_get(view, number, &directory); depth++) {
        struct rule outer;
        if (rule_get(view, number, &outer))
            rule_inherit(rule, &outer);
        if (number == ROOT_INODE)
            break;
        number = directory.parent;
    }
}
