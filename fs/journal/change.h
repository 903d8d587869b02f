/* Making a change to names or attributes, by the fastest path that keeps the promises. */
#pragma once

#include "fs/journal/pending.h"

/* Returns once every later open or listing, on any node, will see the change; or with the errno
 * with which it was refused. Afterwards the record's places say what they held before.
 * After -ETIMEDOUT or -EINTR it may yet be made. */
int change_make(struct caller *caller, struct record *record);
