/* Calls between nodes whose request and answer are JSON. */
#pragma once

#include "replicator/demand/parts.h"

/* Returns 0 having set `*reply`, or a negative errno. */
typedef int remote_handler(struct demand *demand, json_t *request, json_t **reply,
                           struct error *error);

struct remote_route {
    const char *path;
    remote_handler *handle;
    bool head_only;
};

/* The route must outlive the demand. */
void remote_serve(struct demand *demand, const struct remote_route *route);

/* Waits on the network, unless `member` is this node. `reply` may be NULL. */
int remote_call(struct demand *demand, uint32_t member, const struct remote_route *route,
                json_t *request, json_t **reply, struct deadline deadline, struct error *error);

/* Likewise, to the head. */
int remote_call_head(struct demand *demand, const struct remote_route *route, json_t *request,
                     json_t **reply, struct deadline deadline, struct error *error);

struct remote_answer {
    uint32_t member; /* set by the caller */
    json_t *reply;   /* NULL if the call failed; else for the caller to release */
};

/* Makes the same call to several members at once. */
void remote_call_each(struct demand *demand, const struct remote_route *route, json_t *request,
                      struct remote_answer *answers, size_t count, struct deadline deadline);
