/* Format levels. The cluster's level fixes which records there are and what each does, since every
 * node must come to the same state. Each member reports the highest level that it can apply, in the
 * note (NOTE_RELEASE, node), and the head raises the level once all can follow. */
#pragma once

#include "metadata/record.h"

/* Terms have ids, and changes have positions: see history.h. */
#define LEVEL_HISTORIES 2

struct release {
    char name[32];
    uint64_t level;
};

struct release release_running(void);

/* Release 0.1.0 reports nothing, so silence stands for it. */
struct release release_of(struct view *view, uint32_t node);

/* The record in which `node` reports the running release. It points into `buffer`. */
struct record release_record(uint32_t node, GByteArray *buffer);

/* The highest level that every member can apply, and that the setting format_level allows. */
uint64_t level_possible(struct view *view);

/* 0 if the cluster is at `level`; else -EOPNOTSUPP, and the message says what holds it down. */
int level_require(struct view *view, uint64_t level, struct error *error);
