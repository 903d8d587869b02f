/* What each node finds wrong with its disk, its peers and its mount, in the note (NOTE_SYMPTOMS,
 * node). It lags by a few seconds, and means nothing while the node is down. */
#pragma once

#include "metadata/record.h"

/* Stored: never renumber. */
enum disk_symptom {
    DISK_WELL = 0,
    DISK_HANGS = 1,
    DISK_READ_ONLY = 2,
    DISK_REFUSES_WRITES = 3,
    DISK_LACKS_INODES = 4,
    DISK_SYMPTOM_COUNT,
};

struct symptoms {
    enum disk_symptom disk; /* that of its store */
    char failure[160];      /* why calls on its mount keep failing, if nothing else explains it */
    unsigned unreachable_count;
    uint32_t unreachable[MEMBER_LIMIT]; /* members that are up, and do not answer it */
};

/* All zero if the node has said nothing. */
void symptoms_get(struct view *view, uint32_t node, struct symptoms *symptoms);

/* The record that makes them the node's. It points into `buffer`. */
struct record symptoms_record(uint32_t node, const struct symptoms *symptoms, GByteArray *buffer);

bool symptoms_equal(const struct symptoms *a, const struct symptoms *b);
bool symptoms_name_unreachable(const struct symptoms *symptoms, uint32_t member);
