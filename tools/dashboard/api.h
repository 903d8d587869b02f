/* What the page may ask of the replicator: a fixed list of calls that change nothing. */
#pragma once

#include "common/control/control.h"

/* The query of a URL; each is NULL if it was not given. */
struct api_query {
    const char *inode, *path, *after;
};

/* Returns as control_client_call() does, or -ENOSYS if `name` is not on the list. */
int api_call(struct control_client *client, const char *name, const struct api_query *query,
             json_t **reply, struct error *error);
