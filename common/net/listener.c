#include "common/net/listener.h"

#include <netdb.h>
#include <netinet/in.h>
#include <string.h>

#include "common/io.h"

static int bind_to(const struct addrinfo *where)
{
    int on = 1;
    int fd = socket(where->ai_family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (fd < 0)
        return -errno;
    setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
    setsockopt(fd, SOL_SOCKET, SO_KEEPALIVE, &on, sizeof on);
    if (bind(fd, where->ai_addr, where->ai_addrlen) == 0 && listen(fd, SOMAXCONN) == 0)
        return fd;
    int code = errno;
    io_close(&fd);
    return -code;
}

static const char *advice(int code)
{
    if (code == EADDRINUSE)
        return "; stop what uses that port, or choose another with --listen";
    if (code == EADDRNOTAVAIL)
        return "; give --listen an address of this machine";
    return code == EACCES ? "; give --listen a port above 1023" : "";
}

int listener_open(const char *address, struct error *error)
{
    const char *colon = strrchr(address, ':');
    if (!colon)
        return error_set(error, EINVAL, "the address %s has no port; write it as HOST:PORT",
                         address);
    size_t brackets = address[0] == '[' && colon[-1] == ']';
    g_autofree char *host = g_strndup(address + brackets, colon - address - 2 * brackets);

    struct addrinfo *found, hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV};
    int failure = getaddrinfo(host, colon + 1, &hints, &found);
    if (failure)
        return error_set(error, EADDRNOTAVAIL, "cannot listen on %s: %s%s", address,
                         gai_strerror(failure), advice(EADDRNOTAVAIL));
    int fd = -EADDRNOTAVAIL;
    for (struct addrinfo *at = found; at && fd < 0 && fd != -EADDRINUSE; at = at->ai_next)
        fd = bind_to(at);
    freeaddrinfo(found);
    if (fd < 0)
        return error_set(error, -fd, "cannot listen on %s: %s%s", address, g_strerror(-fd),
                         advice(-fd));
    return fd;
}

uint16_t listener_port(int socket)
{
    /* The port lies at the same offset in both families. */
    struct sockaddr_in6 address = {0};
    socklen_t length = sizeof address;
    getsockname(socket, (struct sockaddr *)&address, &length);
    return ntohs(address.sin6_port);
}
