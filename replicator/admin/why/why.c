/* The control request `why` {"inode"}. The head answers, since it has the file summaries of the
 * rounds; a node that is cut off says what it can. The answer is why_text.h's, with "from_head". */
#include "replicator/admin/admin.h"
#include "replicator/admin/why/why_text.h"
#include "replicator/demand/json_rpc.h"

#define PATIENCE (10 * SECOND)

static int serve_why(struct demand *demand, json_t *request, json_t **reply, struct error *error)
{
    struct why_facts *facts =
        why_facts_gather(demand, json_integer_value(json_object_get(request, "inode")));
    if (!facts)
        return error_set(error, EINVAL,
                         "only regular files have copies; for a directory, try `aspenfs heat`, "
                         "`aspenfs rule get` or `aspenfs replicas -r`");
    *reply = why_text_of(facts);
    why_facts_free(facts);
    return 0;
}

static const struct json_rpc_route why_route = {"/demand/why", serve_why, true};

static int handle_why(void *context, struct control_call *call, struct error *error)
{
    int status = json_rpc_call_head(context, &why_route, call->request, &call->reply,
                                    deadline_in(PATIENCE), NULL);
    bool from_head = status == 0;
    if (!from_head)
        status = serve_why(context, call->request, &call->reply, error);
    if (status == 0)
        json_object_set_new(call->reply, "from_head", json_boolean(from_head));
    return status;
}

void why_register(struct demand *demand)
{
    why_facts_register(demand);
    json_rpc_serve(demand, &why_route);
    control_server_add(demand->node->control, "why", handle_why, demand);
}
