/* A cluster of two inside this process, on loopback. Member 1 is a whole replicator, and the head.
 * Member 2 only follows the journal, and otherwise says what the target has it say. They start at
 * the first call, and stop when the process exits. */
#pragma once

#include <jansson.h>

#include "common/codec.h"

/* The files are the inodes from here on: the first is empty, and each has one block more. */
#define PAIR_FIRST_FILE 2
#define PAIR_FILES 3

/* Member 2 calls the replicator. Returns the handler's status, and aborts if there is no answer. */
int pair_request(const char *path, struct slice body);

/* A verb calls the replicator, whose next call to `path` at member 2 is answered with `reply`. It
 * takes over `request`. Returns whether that call came. */
bool pair_command(const char *name, json_t *request, const char *path, struct slice reply);

/* The paths at which member 2 can answer. It ends with NULL. */
extern const char *const pair_answered_paths[];
