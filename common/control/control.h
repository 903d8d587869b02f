/* The replicator's Unix socket, through which the mount and the verbs call it. A call has a name
 * and a JSON object; its answer is a JSON value, or an errno and a message. Only root and the user
 * who runs the replicator are heard.
 *
 * Put file names in with name_to_json(). Hold a json_t with `json_auto_t *`. */
#pragma once

#include <jansson.h>
#include <stdbool.h>

#include "common/deadline.h"
#include "common/error.h"

/* No message is longer, either way: page what could be. */
#define CONTROL_MESSAGE_LIMIT (32 * 1024 * 1024)

struct control_call {
    json_t *request; /* an object, which the server owns */
    json_t *reply;   /* the handler may set it; the server then owns it */
    int socket;      /* private */
};

/* Runs on its connection's own thread and may wait, but a long wait must look at
 * control_call_abandoned() a few times a second. Returns 0, or a negative errno and a message. */
typedef int control_handler(void *context, struct control_call *call, struct error *error);

/* Whether the caller has given up, or the server is stopping. */
bool control_call_abandoned(const struct control_call *call);

/* Sends the caller word of how far the work is, and takes over `progress`. The verbs show
 * {"text": STRING, "done": N, "total": N}, where the numbers may be left out. */
void control_call_progress(struct control_call *call, json_t *progress);

/* json_unpack() on the request. Returns 0, or -EINVAL with a message. */
int control_call_unpack(const struct control_call *call, struct error *error, const char *format,
                        ...);

struct control_server;

struct control_server *control_server_new(void);

/* Only before the server listens. `name` must outlive it. */
void control_server_add(struct control_server *server, const char *name, control_handler *handler,
                        void *context);

/* Replaces any old socket at `path`, which may be of any length. */
int control_server_listen(struct control_server *server, const char *path, struct error *error);

/* Hangs up on everybody, and returns at once. Freeing it then waits for the handlers. */
void control_server_interrupt(struct control_server *server);
void control_server_free(struct control_server *server);

struct control_client;

/* For any number of threads; it connects when called, and keeps a few idle connections.
 * A `patient` client waits for a replicator that is not running, and calls again if one dies
 * before answering, so its calls must be safe to repeat. */
struct control_client *control_client_new(const char *path, bool patient);
void control_client_free(struct control_client *client);

struct control_wait {
    struct deadline deadline;
    int64_t extension;                /* if set, each word of progress allows this much more time */
    bool (*cancelled)(void *context); /* optional; asked ten times a second */
    void (*progress)(void *context, json_t *progress); /* optional */
    void *context;
};

/* Takes over `request`, which may be NULL. On success `*reply`, unless `reply` is NULL, is the
 * caller's: the handler's value, or an empty object. Returns the handler's status, or -ETIMEDOUT,
 * -EINTR if cancelled, -ENOSYS for an unknown name, -ECONNREFUSED if no replicator runs, or
 * -ECONNRESET if it ended before answering. */
int control_client_call(struct control_client *client, const char *name, json_t *request,
                        json_t **reply, const struct control_wait *wait, struct error *error);
