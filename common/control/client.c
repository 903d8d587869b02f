#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include "common/control/frame.h"
#include "common/io.h"
#include "common/thread/lock.h"

/* Each idle connection keeps a thread in the replicator. */
#define IDLE_LIMIT 8

struct control_client {
    char *path;
    bool patient;

    struct mutex mutex;
    int idle[IDLE_LIMIT];
    unsigned idle_count;
};

struct control_client *control_client_new(const char *path, bool patient)
{
    struct control_client *client = g_new0(struct control_client, 1);
    client->path = g_strdup(path);
    client->patient = patient;
    mutex_init(&client->mutex);
    return client;
}

void control_client_free(struct control_client *client)
{
    if (!client)
        return;
    for (unsigned i = 0; i < client->idle_count; i++)
        close(client->idle[i]);
    mutex_clear(&client->mutex);
    g_free(client->path);
    g_free(client);
}

static int take_idle(struct control_client *client)
{
    hold_mutex(&client->mutex);
    while (client->idle_count > 0) {
        int socket = client->idle[--client->idle_count];
        /* An idle connection has something to say only if its replicator has gone. */
        if (poll(&(struct pollfd){.fd = socket, .events = POLLIN}, 1, 0) == 0)
            return socket;
        close(socket);
    }
    return -1;
}

static void keep_idle(struct control_client *client, int *socket)
{
    hold_mutex(&client->mutex);
    if (client->idle_count < IDLE_LIMIT)
        client->idle[client->idle_count++] = g_steal_fd(socket);
}

static bool connect_to_spare(int fd, int directory)
{
    struct sockaddr_un address;
    uid_t owner = frame_spare_address(directory, &address);
    struct ucred server;
    return connect(fd, (struct sockaddr *)&address, sizeof address) == 0 &&
           getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &server, &(socklen_t){sizeof server}) == 0 &&
           server.uid == owner;
}

static int open_connection(const char *path, const struct control_wait *wait)
{
    struct sockaddr_un address;
    auto_close int directory = frame_address(path, &address);
    if (directory < 0)
        return directory;
    auto_close int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (fd < 0)
        return -errno;
    while (connect(fd, (struct sockaddr *)&address, sizeof address) < 0) {
        if (errno == ENOENT)
            return connect_to_spare(fd, directory) ? g_steal_fd(&fd) : -ECONNREFUSED;
        if (errno != EAGAIN)
            return -errno;
        int status = frame_await(-1, 0, wait);
        if (status < 0)
            return status;
    }
    return g_steal_fd(&fd);
}

/* One try. Returns how the connection fared; the handler's verdict is in `*answer`. */
static int exchange(struct control_client *client, const json_t *message, json_t **answer,
                    struct control_wait *wait)
{
    auto_close int socket = take_idle(client);
    if (socket < 0)
        socket = open_connection(client->path, wait);
    if (socket < 0)
        return socket;
    /* A server that refuses us hangs up at once, but leaves its reason to be read. */
    int status = frame_send(socket, message, wait);
    if (status < 0 && status != -ECONNRESET)
        return status;

    while ((status = frame_receive(socket, answer, wait)) == 0) {
        json_t *progress = json_object_get(*answer, "progress");
        if (!progress) {
            keep_idle(client, &socket);
            break;
        }
        if (wait->extension)
            wait->deadline = deadline_in(wait->extension);
        if (wait->progress)
            wait->progress(wait->context, progress);
        g_clear_pointer(answer, json_decref);
        if (deadline_passed(wait->deadline))
            return -ETIMEDOUT;
    }
    return status;
}

static int explain(const struct control_client *client, int status, struct error *error)
{
    switch (-status) {
    case ECONNREFUSED:
        return error_set(error, -status,
                         "this node's replicator is not running; start it with "
                         "'aspenfs mount DIR' or 'aspenfs serve'");
    case ECONNRESET:
        return error_set(error, -status, "the replicator ended before it answered; see its log");
    case ETIMEDOUT:
        return error_set(error, -status,
                         "the replicator did not answer in time; see its log, and check that its "
                         "disk does not hang");
    case EPROTO:
        return error_set(error, -status,
                         "the running replicator is of another release; stop the node and start "
                         "it again");
    default:
        return error_set(error, -status, "cannot call the replicator at %s: %s", client->path,
                         g_strerror(-status));
    }
}

int control_client_call(struct control_client *client, const char *name, json_t *request,
                        json_t **reply, const struct control_wait *wait, struct error *error)
{
    json_auto_t *message =
        json_pack("{ssso}", "call", name, "request", request ? request : json_object());
    json_auto_t *answer = NULL;
    struct control_wait remaining = *wait;
    int status;
    for (;;) {
        status = exchange(client, message, &answer, &remaining);
        if (!client->patient || (status != -ECONNREFUSED && status != -ECONNRESET))
            break;
        status = frame_await(-1, 0, &remaining);
        if (status < 0)
            break;
    }
    if (status < 0)
        return explain(client, status, error);

    json_t *value = json_object_get(answer, "reply");
    if (value) {
        if (reply)
            *reply = json_incref(value);
        return 0;
    }
    int code;
    const char *text;
    if (json_unpack(answer, "{siss}", "errno", &code, "message", &text) < 0 || code <= 0)
        return explain(client, -EPROTO, error);
    return error_set(error, code, "%s", text);
}
