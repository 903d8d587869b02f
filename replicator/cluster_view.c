#include "replicator/cluster_view.h"

#include <string.h>

#include "common/deadline.h"
#include "common/node/endpoint.h"
#include "metadata/tables/settings.h"
#include "replicator/policy/core/floor.h"

static uint64_t capacity_of(const struct member_view *entry)
{
    if (entry->health.capacity || entry->health.used)
        return entry->health.capacity;
    return entry->member.capacity ? entry->member.capacity : UINT64_MAX;
}

static struct topology *topology_of(const struct cluster_view *cluster, uint32_t leaving_flags)
{
    struct topology *topology = topology_new();
    for (unsigned i = 0; i < cluster->count; i++) {
        const struct member_view *entry = &cluster->entries[i];
        struct endpoint address;
        struct topology_node node = {
            .host =
                endpoint_parse(entry->member.address, &address, NULL) == 0 ? address.host : NULL,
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

static bool is_isolated(const struct cluster_view *cluster, const struct member *member)
{
    unsigned witnesses = 0;
    for (unsigned i = 0; i < cluster->count; i++)
        witnesses += symptoms_name_unreachable(&cluster->entries[i].symptoms, member->id);
    return member->state == MEMBER_UP && witnesses > 0 && witnesses + 1 >= cluster->live;
}

struct cluster_view *cluster_view_new(const struct settings *settings,
                                      const struct member_view *entries, unsigned count)
{
    struct cluster_view *cluster = g_atomic_rc_box_new0(struct cluster_view);
    cluster->settings = *settings;
    cluster->entries = g_memdup2(entries, count * sizeof *entries);
    cluster->count = count;
    for (unsigned i = 0; i < count; i++)
        cluster->live += entries[i].member.state == MEMBER_UP;
    for (unsigned i = 0; i < count; i++)
        cluster->entries[i].isolated = is_isolated(cluster, &entries[i].member);
    cluster->topology = topology_of(cluster, MEMBER_DRAINING | MEMBER_SUSPECT);
    cluster->last_resort = topology_of(cluster, 0);
    return cluster;
}

/* The outage under way is left out: a floor that grew with it would hurry what `repair_after` is
 * there to put off. */
static double stability_of(const struct member *member, int64_t wall)
{
    int64_t until = member->state == MEMBER_UP ? wall / SECOND : member->state_since;
    double observed = (double)until - (double)member->joined_at;
    return floor_stability(observed - (double)member->seconds_down, observed);
}

static int64_t down_since(const struct member *member, const struct cluster_view *previous,
                          int64_t now)
{
    const struct member_view *before = previous ? cluster_view_find(previous, member->id) : NULL;
    return before && before->member.state != MEMBER_UP ? before->down_since : now;
}

struct cluster_view *cluster_view_read(struct view *view, const struct cluster_view *previous,
                                       int64_t now, int64_t wall)
{
    struct settings settings;
    settings_load(view, &settings);
    g_autoptr(GArray) members = member_list(view);
    g_autofree struct member_view *entries = g_new0(struct member_view, members->len + 1);
    for (unsigned i = 0; i < members->len; i++) {
        struct member_view *entry = &entries[i];
        entry->member = g_array_index(members, struct member, i);
        health_get(view, entry->member.id, &entry->health);
        entry->stability = stability_of(&entry->member, wall);
        if (entry->member.state != MEMBER_UP) {
            entry->down_since = down_since(&entry->member, previous, now);
            entry->overdue = now - entry->down_since >= settings.repair_after;
        } else {
            symptoms_get(view, entry->member.id, &entry->symptoms);
        }
    }
    return cluster_view_new(&settings, entries, members->len);
}

struct cluster_view *cluster_view_ref(struct cluster_view *cluster)
{
    return g_atomic_rc_box_acquire(cluster);
}

static void release_fields(void *box)
{
    struct cluster_view *cluster = box;
    topology_free(cluster->topology);
    topology_free(cluster->last_resort);
    g_free(cluster->entries);
}

void cluster_view_unref(struct cluster_view *cluster)
{
    if (cluster)
        g_atomic_rc_box_release_full(cluster, release_fields);
}

void cluster_view_clear(struct cluster_view **cluster)
{
    cluster_view_unref(g_steal_pointer(cluster));
}

const struct member_view *cluster_view_find(const struct cluster_view *cluster, uint32_t node)
{
    const struct topology_node *found = topology_find(cluster->topology, node);
    return found ? &cluster->entries[found->index] : NULL;
}

bool cluster_view_is_up(const struct cluster_view *cluster, uint32_t node)
{
    const struct member_view *entry = cluster_view_find(cluster, node);
    return entry && entry->member.state == MEMBER_UP;
}

bool cluster_view_is_cut(const struct cluster_view *cluster, uint32_t from, uint32_t to)
{
    const struct member_view *entry = cluster_view_find(cluster, from);
    return entry && symptoms_name_unreachable(&entry->symptoms, to);
}

bool member_view_is_sick(const struct member_view *entry)
{
    return entry->symptoms.disk != DISK_WELL || entry->isolated;
}

int64_t cluster_view_expiry(const struct cluster_view *cluster)
{
    int64_t expiry = INT64_MAX;
    for (unsigned i = 0; i < cluster->count; i++) {
        const struct member_view *entry = &cluster->entries[i];
        if (entry->member.state != MEMBER_UP && !entry->overdue)
            expiry = MIN(expiry, entry->down_since + cluster->settings.repair_after);
    }
    return expiry;
}

static bool entries_alike(const struct member_view *a, const struct member_view *b)
{
    return a->member.id == b->member.id && a->member.state == b->member.state &&
           a->member.flags == b->member.flags && a->overdue == b->overdue &&
           member_view_is_sick(a) == member_view_is_sick(b) &&
           a->symptoms.unreachable_count == b->symptoms.unreachable_count &&
           strcmp(a->member.address, b->member.address) == 0 &&
           strcmp(a->member.location, b->member.location) == 0;
}

bool cluster_view_places_alike(const struct cluster_view *a, const struct cluster_view *b)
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
