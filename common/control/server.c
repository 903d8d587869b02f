#include <poll.h>
#include <stdarg.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/control/frame.h"
#include "common/io.h"
#include "common/thread/lock.h"

#define CONNECTION_LIMIT 1024

struct registration {
    control_handler *handler;
    void *context;
};

struct control_server {
    GHashTable *handlers; /* name to struct registration */
    char *path;
    int listener;
    GThread *acceptor;

    struct mutex mutex;
    GCond emptied;
    GHashTable *connections; /* a set of struct connection */
    GThread *finished;       /* the last to end; the next one to end joins it */
    bool stopping;
};

struct connection {
    struct control_server *server;
    int socket;
};

/* A caller that does not read its answers must not keep a thread for ever. */
static int send_promptly(int socket, const json_t *message)
{
    return frame_send(socket, message,
                      &(struct control_wait){.deadline = deadline_in(60 * SECOND)});
}

static int send_failure(int socket, int status, const char *message)
{
    g_autofree char *text = g_utf8_make_valid(message, -1);
    json_auto_t *answer = json_pack("{siss}", "errno", -status, "message", text);
    return send_promptly(socket, answer);
}

bool control_call_abandoned(const struct control_call *call)
{
    return poll(&(struct pollfd){.fd = call->socket, .events = POLLRDHUP}, 1, 0) > 0;
}

void control_call_progress(struct control_call *call, json_t *progress)
{
    json_auto_t *message = json_pack("{so}", "progress", progress);
    if (message && send_promptly(call->socket, message) < 0)
        shutdown(call->socket, SHUT_RDWR);
}

int control_call_unpack(const struct control_call *call, struct error *error, const char *format,
                        ...)
{
    va_list arguments;
    json_error_t failure;
    va_start(arguments, format);
    int status = json_vunpack_ex(call->request, &failure, 0, format, arguments);
    va_end(arguments);
    return status < 0 ? error_set(error, EINVAL, "malformed request: %s", failure.text) : 0;
}

static int dispatch(const struct connection *connection, json_t *message)
{
    struct control_call call = {.request = json_object_get(message, "request"),
                                .socket = connection->socket};
    const char *name = json_string_value(json_object_get(message, "call"));
    if (!name || !json_is_object(call.request))
        return send_failure(call.socket, -EINVAL, "malformed request");
    const struct registration *found = g_hash_table_lookup(connection->server->handlers, name);
    if (!found)
        return send_failure(call.socket, -ENOSYS,
                            "the running replicator does not know this call; it may be of another "
                            "release: stop the node and start it again");

    struct error error = {""};
    int status = found->handler(found->context, &call, &error);
    json_auto_t *answer = json_pack("{so}", "reply", call.reply ? call.reply : json_object());
    if (status < 0)
        return send_failure(call.socket, status,
                            *error.message ? error.message : g_strerror(-status));
    status = send_promptly(call.socket, answer);
    if (status == -EMSGSIZE)
        return send_failure(call.socket, status, "the answer is too long; ask for less at a time");
    return status;
}

static void *serve_connection(void *argument)
{
    struct connection *connection = argument;
    struct control_server *server = connection->server;
    for (int status = 0; status == 0;) {
        json_auto_t *message = NULL;
        status = frame_receive(connection->socket, &message,
                               &(struct control_wait){.deadline = DEADLINE_NEVER});
        if (status == 0)
            status = dispatch(connection, message);
    }

    mutex_lock(&server->mutex);
    g_hash_table_remove(server->connections, connection);
    close(connection->socket);
    g_free(connection);
    GThread *previous = server->finished;
    server->finished = g_thread_self();
    g_cond_signal(&server->emptied);
    mutex_unlock(&server->mutex);
    if (previous)
        g_thread_join(previous);
    return NULL;
}

static bool caller_is_trusted(int socket)
{
    struct ucred caller;
    socklen_t size = sizeof caller;
    return getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &caller, &size) == 0 &&
           (caller.uid == 0 || caller.uid == geteuid());
}

static bool start_connection(struct control_server *server, int socket)
{
    hold_mutex(&server->mutex);
    if (server->stopping || g_hash_table_size(server->connections) >= CONNECTION_LIMIT)
        return false;
    struct connection *connection = g_new(struct connection, 1);
    *connection = (struct connection){server, socket};
    if (!g_thread_try_new("control", serve_connection, connection, NULL)) {
        g_free(connection);
        return false;
    }
    g_hash_table_add(server->connections, connection);
    return true;
}

static void *accept_connections(void *argument)
{
    struct control_server *server = argument;
    for (;;) {
        auto_close int socket = accept4(server->listener, NULL, NULL, SOCK_CLOEXEC);
        if (socket < 0 && errno == EINVAL)
            return NULL; /* the listener has been shut down */
        if (socket < 0)
            g_usleep(20 * G_TIME_SPAN_MILLISECOND); /* out of descriptors, for now */
        else if (!caller_is_trusted(socket))
            send_failure(socket, -EACCES,
                         "permission denied: only root and the node's owner may administer it");
        else if (start_connection(server, socket))
            socket = -1;
    }
}

struct control_server *control_server_new(void)
{
    struct control_server *server = g_new0(struct control_server, 1);
    server->handlers = g_hash_table_new_full(g_str_hash, g_str_equal, NULL, g_free);
    server->connections = g_hash_table_new(NULL, NULL);
    server->listener = -1;
    mutex_init(&server->mutex);
    g_cond_init(&server->emptied);
    return server;
}

void control_server_add(struct control_server *server, const char *name, control_handler *handler,
                        void *context)
{
    g_assert(!server->acceptor && !g_hash_table_contains(server->handlers, name));
    struct registration registration = {handler, context};
    g_hash_table_insert(server->handlers, (char *)name,
                        g_memdup2(&registration, sizeof registration));
}

static bool bind_to(int socket, const char *path, int directory, struct sockaddr_un *address)
{
    if (bind(socket, (struct sockaddr *)address, sizeof *address) == 0)
        return chmod(path, 0600) == 0;
    if (errno != ENOSPC && errno != EDQUOT)
        return false;
    frame_spare_address(directory, address);
    return bind(socket, (struct sockaddr *)address, sizeof *address) == 0;
}

int control_server_listen(struct control_server *server, const char *path, struct error *error)
{
    struct sockaddr_un address;
    auto_close int directory = frame_address(path, &address);
    unlink(path);
    server->listener = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (directory < 0 || server->listener < 0 ||
        !bind_to(server->listener, path, directory, &address) ||
        listen(server->listener, SOMAXCONN) < 0)
        return error_from_errno(error, "cannot listen on %s", path);
    server->path = g_strdup(path);
    server->acceptor = g_thread_new("accept", accept_connections, server);
    return 0;
}

void control_server_interrupt(struct control_server *server)
{
    hold_mutex(&server->mutex);
    server->stopping = true;
    if (server->listener >= 0)
        shutdown(server->listener, SHUT_RDWR);
    GHashTableIter iterator;
    g_hash_table_iter_init(&iterator, server->connections);
    for (void *connection; g_hash_table_iter_next(&iterator, &connection, NULL);)
        shutdown(((struct connection *)connection)->socket, SHUT_RDWR);
}

void control_server_free(struct control_server *server)
{
    if (!server)
        return;
    control_server_interrupt(server);
    if (server->acceptor) {
        g_thread_join(server->acceptor);
        unlink(server->path);
    }
    mutex_lock(&server->mutex);
    while (g_hash_table_size(server->connections) > 0)
        mutex_wait(&server->mutex, &server->emptied);
    mutex_unlock(&server->mutex);
    if (server->finished)
        g_thread_join(server->finished);

    io_close(&server->listener);
    g_hash_table_unref(server->handlers);
    g_hash_table_unref(server->connections);
    mutex_clear(&server->mutex);
    g_cond_clear(&server->emptied);
    g_free(server->path);
    g_free(server);
}
