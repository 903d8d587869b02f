/* The cluster's settings. The journal holds them as text; metadata/tables/settings.h reads them
 * from it. To add one, give it a field here and a line in the table in settings.c. The policies'
 * own settings, whose names have a dot, are in replicator/policy/core/settings.h. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "common/error.h"

#define SETTING_VALUE_LIMIT 1024

/* Plain data: copy it freely. Durations are in nanoseconds. */
struct settings {
    char policy[32];
    uint64_t copies;
    double availability; /* 0 for no target */
    uint64_t sync_copies;
    bool sync_strict;
    int64_t slot;
    uint64_t slots;
    int64_t lease;
    int64_t repair_after;
    int64_t io_timeout;
    uint64_t bandwidth_limit;         /* bytes a second; 0 for no limit */
    char links[SETTING_VALUE_LIMIT];  /* see replicator/demand/link_costs.h */
    char places[SETTING_VALUE_LIMIT]; /* likewise */
    int64_t scrub_every;              /* 0 for never */
    char etcd[SETTING_VALUE_LIMIT];   /* URLs with commas between them, or empty */
    char etcd_ca[256], etcd_cert[256], etcd_key[256];
    char heads[SETTING_VALUE_LIMIT]; /* names with commas between them, or empty for all */
    uint64_t format_level;           /* the highest that the cluster may rise to */
};

enum setting_kind {
    SETTING_COUNT,    /* uint64_t */
    SETTING_CEILING,  /* uint64_t; "auto" for UINT64_MAX */
    SETTING_SIZE,     /* uint64_t */
    SETTING_DURATION, /* int64_t */
    SETTING_FRACTION, /* double, from 0 to below 1 */
    SETTING_SWITCH,   /* bool */
    SETTING_TEXT,     /* char[] */
    SETTING_URLS,     /* char[] */
};

struct setting {
    const char *name;
    size_t offset, size; /* in struct settings */
    enum setting_kind kind;
    const char *standard;     /* the default */
    const char *least, *most; /* NULL for no bound */
    const char *help;
};

/* NULL past the last, or if there is none of that name. */
const struct setting *setting_at(size_t index);
const struct setting *setting_find(const char *name);

void settings_default(struct settings *settings);

/* Returns 0, -ENOENT for an unknown name, or -EINVAL. A failure changes nothing, and its message
 * says what is allowed. */
int settings_set(struct settings *settings, const char *name, const char *text,
                 struct error *error);
