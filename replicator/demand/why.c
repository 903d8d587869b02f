/* The control request `why` {"inode"}. The head answers, since it has the accounts of the rounds; a
 * node that is cut off says what it can. The answer is story.h's, with "from_head". */
#include "replicator/demand/remote.h"
#include "replicator/demand/story.h"

#define PATIENCE (10 * SECOND)

static int serve_why(struct demand *demand, json_t *request, json_t **reply, struct error *error)
{
    struct dossier *dossier =
        dossier_gather(demand, json_integer_value(json_object_get(request, "inode")));
    if (!dossier)
        return error_set(error, EINVAL,
                         "only regular files have copies; for a directory, try `aspenfs heat`, "
                         "`aspenfs rule get` or `aspenfs replicas -r`");
    *reply = story_tell(dossier);
    dossier_free(dossier);
    return 0;
}

static const struct remote_route why_route = {"/demand/why", serve_why, true};

static int handle_why(void *context, struct control_call *call, struct error *error)
{
    int status = remote_call_head(context, &why_route, call->request, &call->reply,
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
    dossier_register(demand);
    remote_serve(demand, &why_route);
    control_server_add(demand->node->control, "why", handle_why, demand);
}
