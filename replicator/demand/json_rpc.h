/* Calls between nodes whose request and answer are JSON. */
#pragma once

#include "replicator/demand/internal.h"

/* Returns 0 having set `*reply`, or a negative errno. */
typedef int json_rpc_handler(struct demand *demand, json_t *request, json_t **reply,
                             struct error *error);

struct json_rpc_route {
    const char *path;
    json_rpc_handler *handle;
    bool head_only;
};

/* The route must outlive the demand. */
void json_rpc_serve(struct demand *demand, const struct json_rpc_route *route);

/* Waits on the network, unless `member` is this node. `reply` may be NULL. */
int json_rpc_call(struct demand *demand, uint32_t member, const struct json_rpc_route *route,
                  json_t *request, json_t **reply, struct deadline deadline, struct error *error);

/* Likewise, to the head. */
int json_rpc_call_head(struct demand *demand, const struct json_rpc_route *route, json_t *request,
                       json_t **reply, struct deadline deadline, struct error *error);

struct json_rpc_answer {
    uint32_t member; /* set by the caller */
    json_t *reply;   /* NULL if the call failed; else for the caller to release */
};

/* Makes the same call to several members at once. */
void json_rpc_call_each(struct demand *demand, const struct json_rpc_route *route, json_t *request,
                        struct json_rpc_answer *answers, size_t count, struct deadline deadline);
