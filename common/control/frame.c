#include "common/control/frame.h"

#include <fcntl.h>
#include <inttypes.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>

#define FRAME_VERSION 1
#define HEADER_SIZE 5

int frame_await(int socket, short events, const struct control_wait *wait)
{
    if (wait->cancelled && wait->cancelled(wait->context))
        return -EINTR;
    if (deadline_passed(wait->deadline))
        return -ETIMEDOUT;
    int64_t most = socket < 0 ? 20 : wait->cancelled ? 100 : INT_MAX;
    int64_t milliseconds = deadline_left(wait->deadline) / MILLISECOND + 1;
    poll(&(struct pollfd){.fd = socket, .events = events}, 1, MIN(milliseconds, most));
    return 0;
}

static int transfer(int socket, short direction, char *data, size_t length,
                    const struct control_wait *wait)
{
    for (size_t done = 0; done < length;) {
        ssize_t count = direction == POLLOUT
                            ? send(socket, data + done, length - done, MSG_DONTWAIT | MSG_NOSIGNAL)
                            : recv(socket, data + done, length - done, MSG_DONTWAIT);
        if (count == 0 || (count < 0 && errno != EAGAIN && errno != EINTR))
            return -ECONNRESET;
        int status = count < 0 ? frame_await(socket, direction, wait) : 0;
        if (status < 0)
            return status;
        done += MAX(count, 0);
    }
    return 0;
}

static int append_text(const char *text, size_t length, void *frame)
{
    g_string_append_len(frame, text, length);
    return ((GString *)frame)->len > HEADER_SIZE + CONTROL_MESSAGE_LIMIT ? -1 : 0;
}

int frame_send(int socket, const json_t *message, const struct control_wait *wait)
{
    g_autoptr(GString) frame = g_string_set_size(g_string_sized_new(256), HEADER_SIZE);
    if (json_dump_callback(message, append_text, frame, JSON_COMPACT) < 0)
        return -EMSGSIZE;
    uint32_t length = GUINT32_TO_BE(frame->len - HEADER_SIZE);
    frame->str[0] = FRAME_VERSION;
    memcpy(frame->str + 1, &length, sizeof length);
    return transfer(socket, POLLOUT, frame->str, frame->len, wait);
}

int frame_receive(int socket, json_t **message, const struct control_wait *wait)
{
    char header[HEADER_SIZE];
    int status = transfer(socket, POLLIN, header, sizeof header, wait);
    if (status < 0)
        return status;
    uint32_t length;
    memcpy(&length, header + 1, sizeof length);
    length = GUINT32_FROM_BE(length);
    if (header[0] != FRAME_VERSION || length == 0)
        return -EPROTO;
    if (length > CONTROL_MESSAGE_LIMIT)
        return -EMSGSIZE;

    g_autofree char *text = g_malloc(length);
    status = transfer(socket, POLLIN, text, length, wait);
    if (status < 0)
        return status;
    json_auto_t *value = json_loadb(text, length, 0, NULL);
    if (!json_is_object(value))
        return -EPROTO;
    *message = json_incref(value);
    return 0;
}

int frame_address(const char *path, struct sockaddr_un *address)
{
    g_autofree char *directory = g_path_get_dirname(path);
    g_autofree char *name = g_path_get_basename(path);
    int fd = open(directory, O_PATH | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0)
        return -errno;
    *address = (struct sockaddr_un){.sun_family = AF_UNIX};
    if (g_strlcpy(address->sun_path, path, sizeof address->sun_path) >= sizeof address->sun_path)
        g_snprintf(address->sun_path, sizeof address->sun_path, "/proc/self/fd/%d/%s", fd, name);
    return fd;
}

uid_t frame_spare_address(int directory, struct sockaddr_un *address)
{
    struct stat info = {0};
    fstat(directory, &info);
    *address = (struct sockaddr_un){.sun_family = AF_UNIX};
    g_snprintf(address->sun_path + 1, sizeof address->sun_path - 1, "aspenfs/%" PRIu64 "/%" PRIu64,
               (uint64_t)info.st_dev, (uint64_t)info.st_ino);
    return info.st_uid;
}
