#include "replicator/repair/roster.h"

#include <string.h>

#include "common/deadline.h"
#include "metadata/settings.h"
#include "replicator/policy/floor.h"

static uint64_t capacity_of(const struct roster_entry *entry)
{
    if (entry->health.capacity || entry->health.used)
        return entry->health.capacity;
    return entry->member.capacity ? entry->member.capacity : UINT64_MAX;
}

static struct topology *topology_of(const struct roster *roster, uint32_t leaving_flags)
{
    struct topology *topology = topology_new();
    for (unsigned i = 0; i < roster->count; i++) {
        const struct roster_entry *entry = &roster->entries[i];
        struct topology_node node = {
            .id = entry->member.id,
            .name = entry->member.name,
            .location = entry->member.location,
            .up = entry->member.state == MEMBER_UP,
            .leaving = entry->member.flags & leaving_flags,
            .stability = entry->stability,
            .capacity = capacity_of(entry),
            .used = entry->health.used,
            .primary_bytes = entry->health.used - entry->health.evictable,
        };
        topology_add(topology, &node);
    }
    return topology;
}

struct roster *roster_new(const struct settings *settings, const struct roster_entry *entries,
                          unsigned count)
{
    struct roster *roster = g_atomic_rc_box_new0(struct roster);
    roster->settings = *settings;
    roster->entries = g_memdup2(entries, count * sizeof *entries);
    roster->count = count;
    for (unsigned i = 0; i < count; i++)
        roster->live += entries[i].member.state == MEMBER_UP;
    roster->topology = topology_of(roster, MEMBER_DRAINING | MEMBER_SUSPECT);
    roster->last_resort = topology_of(roster, 0);
    return roster;
}

/* The outage under way is left out: a floor that grew with it would hurry what `repair_after` is
 * there to put off. */
static double stability_of(const struct member *member, int64_t wall)
{
    int64_t until = member->state == MEMBER_UP ? wall / SECOND : member->state_since;
    double observed = (double)until - (double)member->joined_at;
    return floor_stability(observed - (double)member->seconds_down, observed);
}

static int64_t down_since(const struct member *member, const struct roster *previous, int64_t now)
{
    const struct roster_entry *before = previous ? roster_find(previous, member->id) : NULL;
    return before && before->member.state != MEMBER_UP ? before->down_since : now;
}

struct roster *roster_read(struct view *view, const struct roster *previous, int64_t now,
                           int64_t wall)
{
    struct settings settings;
    settings_load(view, &settings);
    g_autoptr(GArray) members = member_list(view);
    g_autofree struct roster_entry *entries = g_new0(struct roster_entry, members->len + 1);
    for (unsigned i = 0; i < members->len; i++) {
        struct roster_entry *entry = &entries[i];
        entry->member = g_array_index(members, struct member, i);
        health_get(view, entry->member.id, &entry->health);
        entry->stability = stability_of(&entry->member, wall);
        if (entry->member.state != MEMBER_UP) {
            entry->down_since = down_since(&entry->member, previous, now);
            entry->overdue = now - entry->down_since >= settings.repair_after;
        }
    }
    return roster_new(&settings, entries, members->len);
}

struct roster *roster_ref(struct roster *roster)
{
    return g_atomic_rc_box_acquire(roster);
}

static void release_fields(void *box)
{
    struct roster *roster = box;
    topology_free(roster->topology);
    topology_free(roster->last_resort);
    g_free(roster->entries);
}

void roster_unref(struct roster *roster)
{
    if (roster)
        g_atomic_rc_box_release_full(roster, release_fields);
}

void roster_clear(struct roster **roster)
{
    roster_unref(g_steal_pointer(roster));
}

const struct roster_entry *roster_find(const struct roster *roster, uint32_t node)
{
    const struct topology_node *found = topology_find(roster->topology, node);
    return found ? &roster->entries[found->index] : NULL;
}

bool roster_is_up(const struct roster *roster, uint32_t node)
{
    const struct roster_entry *entry = roster_find(roster, node);
    return entry && entry->member.state == MEMBER_UP;
}

int64_t roster_expiry(const struct roster *roster)
{
    int64_t expiry = INT64_MAX;
    for (unsigned i = 0; i < roster->count; i++) {
        const struct roster_entry *entry = &roster->entries[i];
        if (entry->member.state != MEMBER_UP && !entry->overdue)
            expiry = MIN(expiry, entry->down_since + roster->settings.repair_after);
    }
    return expiry;
}

static bool entries_alike(const struct roster_entry *a, const struct roster_entry *b)
{
    return a->member.id == b->member.id && a->member.state == b->member.state &&
           a->member.flags == b->member.flags && a->overdue == b->overdue &&
           strcmp(a->member.location, b->member.location) == 0;
}

bool roster_places_alike(const struct roster *a, const struct roster *b)
{
    const struct settings *x = &a->settings, *y = &b->settings;
    if (a->count != b->count || x->copies != y->copies || x->availability != y->availability ||
        x->sync_copies != y->sync_copies || x->sync_strict != y->sync_strict)
        return false;
    for (unsigned i = 0; i < a->count; i++)
        if (!entries_alike(&a->entries[i], &b->entries[i]))
            return false;
    return true;
}
