/* The list of a node's changes that never reached the journal: a text file, for a person. The node
 * has a problem for as long as the file is there. */
#pragma once

#include "metadata/journal/outbox.h"

#define LOSSES_FILE "lost-changes"

/* Adds a line about the entry to `lines`, with the paths that `view` has. */
void losses_describe(GString *lines, struct view *view, const struct outbox_entry *entry);

/* Logs the lines, and adds them to the file in `directory`, for good. */
int losses_save(const char *directory, const GString *lines, struct error *error);

/* -EIO if the file is there. The message names no file of a user's. */
int losses_check(const char *directory, struct error *error);
