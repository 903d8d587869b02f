/* What a disk says of itself, through smartctl. */
#pragma once

#include <stdatomic.h>

#include "common/codec.h"

enum smart_verdict {
    SMART_UNKNOWN, /* no smartctl, no permission, a disk asleep or one with no SMART */
    SMART_SOUND,
    SMART_FAILING,
};

/* Judges the output and exit status of `smartctl --json --health --attributes`. For a failing disk
 * it writes the reason. */
enum smart_verdict smart_judge(struct slice output, int exit_status, char *reason, size_t size);

/* The whole disks, as char * like "/dev/sda", under a block device: through partitions, RAID and
 * the device mapper. `node` is its directory in sysfs. */
GPtrArray *smart_disks_of(const char *node);

/* Asks every disk under `path`. It may take many seconds, unless `stopping` is set. */
enum smart_verdict smart_probe(const char *path, const _Atomic bool *stopping, char *reason,
                               size_t size);
