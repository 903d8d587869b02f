/* Small clusters and files, for the tests of repair's decisions. */
#pragma once

#include <string.h>

#include "replicator/repair/decide/file_state.h"

#define FILE_BYTES 1000

struct world {
    struct settings settings;
    struct member_view entries[8];
    unsigned count;
    struct cluster_view *cluster;
    struct file_state state;
};

static inline struct version version_numbered(uint64_t number)
{
    return (struct version){number, checksum_of(&number, sizeof number), FILE_BYTES, FILE_BYTES};
}

/* Node N, from 1, is at the site that the Nth letter names. The file is at version 5. */
static inline struct world *world_new(const char *sites)
{
    struct world *world = g_new0(struct world, 1);
    settings_default(&world->settings);
    for (; sites[world->count]; world->count++) {
        struct member_view *entry = &world->entries[world->count];
        entry->member.id = world->count + 1;
        entry->stability = 0.95;
        g_snprintf(entry->member.name, sizeof entry->member.name, "n%u", entry->member.id);
        g_snprintf(entry->member.location, sizeof entry->member.location, "r/%c",
                   sites[world->count]);
    }
    world->state.file = (struct inode){.number = 77, .mode = S_IFREG, .links = 1, .writer = 1};
    world->state.file.version = version_numbered(5);
    return world;
}

static inline void world_free(struct world *world)
{
    cluster_view_unref(world->cluster);
    g_free(world);
}

typedef struct world world_t;
G_DEFINE_AUTOPTR_CLEANUP_FUNC(world_t, world_free)

/* As the entries are now. Valid until the next call. */
static inline const struct cluster_view *world_cluster_view(struct world *world)
{
    cluster_view_unref(world->cluster);
    return world->cluster = cluster_view_new(&world->settings, world->entries, world->count);
}

static inline struct member_view *world_node(struct world *world, uint32_t node)
{
    return &world->entries[node - 1];
}

static inline struct copy *world_copy(struct world *world, uint32_t node, enum role role,
                                      uint64_t held)
{
    struct copies *copies = &world->state.copies;
    struct copy *copy = copies_find(copies, node);
    if (!copy) {
        copy = &copies->list[copies->count++];
        *copy = (struct copy){.node = node};
    }
    copy->role = role;
    copy->held = held ? version_numbered(held) : (struct version){0};
    return copy;
}
