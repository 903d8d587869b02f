#include "replicator/demand/json_rpc.h"

#include "common/thread/fan_out.h"
#include "replicator/peers.h"

#define REQUEST_LIMIT (256 * 1024)
#define REPLY_LIMIT (16 * 1024 * 1024)

struct binding {
    struct demand *demand;
    const struct json_rpc_route *route;
};

static int append_text(const char *text, size_t length, void *out)
{
    g_byte_array_append(out, (const uint8_t *)text, length);
    return 0;
}

static int parse(struct slice text, json_t **value, struct error *error)
{
    *value = json_loadb(text.data, text.length, 0, NULL);
    return *value ? 0 : error_set(error, EBADMSG, "a message between nodes is not JSON");
}

static int handle(const struct binding *binding, json_t *request, json_t **reply,
                  struct error *error)
{
    if (binding->route->head_only && !journal_is_head(binding->demand->node->journal))
        return error_set(error, EAGAIN, "the head has just changed: try again");
    return binding->route->handle(binding->demand, request, reply, error);
}

static int serve(struct http_exchange *exchange, void *context, struct error *error)
{
    json_auto_t *request = NULL;
    json_auto_t *reply = NULL;
    int status = parse(exchange->body, &request, error);
    status = status ?: handle(context, request, &reply, error);
    if (status == 0)
        json_dump_callback(reply, append_text, exchange->reply, JSON_COMPACT);
    return status;
}

void json_rpc_serve(struct demand *demand, const struct json_rpc_route *route)
{
    struct binding *binding = g_memdup2(&(struct binding){demand, route}, sizeof *binding);
    g_ptr_array_add(demand->bindings, binding);
    http_server_route(
        demand->node->server,
        &(struct http_route){route->path, REQUEST_LIMIT, .handle = serve, .context = binding});
}

static int call_peer(struct demand *demand, uint32_t member, const char *path, json_t *request,
                     json_t **reply, struct deadline deadline, struct error *error)
{
    g_autoptr(GByteArray) body = g_byte_array_new();
    g_autoptr(GByteArray) answer = g_byte_array_new();
    json_dump_callback(request, append_text, body, JSON_COMPACT);
    struct http_call call = {path, slice_of_array(body), .deadline = deadline, .reply = answer,
                             .reply_limit = REPLY_LIMIT};
    int status = peers_call(demand->node, member, &call, error);
    return status ?: parse(slice_of_array(answer), reply, error);
}

int json_rpc_call(struct demand *demand, uint32_t member, const struct json_rpc_route *route,
                  json_t *request, json_t **reply, struct deadline deadline, struct error *error)
{
    json_auto_t *answer = NULL;
    int status = member == demand->self
                     ? handle(&(struct binding){demand, route}, request, &answer, error)
                     : call_peer(demand, member, route->path, request, &answer, deadline, error);
    if (status == 0 && reply)
        *reply = json_incref(answer);
    return status;
}

int json_rpc_call_head(struct demand *demand, const struct json_rpc_route *route, json_t *request,
                       json_t **reply, struct deadline deadline, struct error *error)
{
    struct journal *journal = demand->node->journal;
    int status =
        journal_wait_connected(journal, deadline_earlier(deadline, deadline_in(2 * SECOND)), error);
    if (status < 0)
        return error_wrap(error, status, "this needs the head, which cannot be reached");
    return json_rpc_call(demand, journal_head(journal), route, request, reply, deadline, error);
}

struct question {
    struct demand *demand;
    const struct json_rpc_route *route;
    json_t *request;
    struct deadline deadline;
};

static void ask(void *item, void *context)
{
    struct json_rpc_answer *answer = item;
    const struct question *question = context;
    answer->reply = NULL;
    json_rpc_call(question->demand, answer->member, question->route, question->request,
                  &answer->reply, question->deadline, NULL);
}

void json_rpc_call_each(struct demand *demand, const struct json_rpc_route *route, json_t *request,
                        struct json_rpc_answer *answers, size_t count, struct deadline deadline)
{
    struct question question = {demand, route, request, deadline};
    fan_out_run(&(struct fan_out){answers, count, sizeof *answers, ask, .context = &question});
}
