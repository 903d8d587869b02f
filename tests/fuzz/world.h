/* The replicated state that the targets of the metadata work on. */
#pragma once

#include "metadata/journal/entries.h"

/* The inodes of the world: /d, /d/e, /d/f (also linked as /g), /h, and the symbolic link /l. */
enum {
    WORLD_D = 2,
    WORLD_E,
    WORLD_F,
    WORLD_H,
    WORLD_L,
    WORLD_FREE,
};

/* Three mounted members and a few files, which a target must change only in a view that it does not
 * commit. It lasts as long as the process. */
struct database *world(void);

/* An empty database in the scratch directory, which does not sync. */
struct database *world_open(const char *name);

void world_add(GByteArray *batch, uint32_t node, struct record record);

#define ADD(batch, node, kind, ...)                                                                \
    world_add(batch, node, (struct record){.type = RECORD_##kind, __VA_ARGS__})
#define NAME(text) ((struct slice){text, sizeof(text) - 1})

/* Applies a batch that must decode. */
void world_apply(struct view *view, const GByteArray *batch);

/* Calls everything that decodes a part of the state, which may be damaged. */
void world_read(struct view *view);
