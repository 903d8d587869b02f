#include "common/node/endpoint.h"

#include <netdb.h>
#include <poll.h>
#include <string.h>
#include <sys/socket.h>

#include "common/io.h"

#define HOST_CHARACTERS G_CSET_A_2_Z G_CSET_a_2_z G_CSET_DIGITS "._-"

typedef struct addrinfo addresses;
G_DEFINE_AUTOPTR_CLEANUP_FUNC(addresses, freeaddrinfo)

int endpoint_parse(const char *text, struct endpoint *endpoint, struct error *error)
{
    const char *colon = strrchr(text, ':');
    bool bracketed = colon && text[0] == '[' && colon[-1] == ']';
    const char *host = text + bracketed;
    size_t length = colon ? colon - host - bracketed : 0;
    uint64_t port;
    if (length == 0 || length >= sizeof endpoint->host ||
        strspn(host, bracketed ? G_CSET_DIGITS "abcdefABCDEF:." : HOST_CHARACTERS) != length ||
        strlen(colon) > 6 || !g_ascii_string_to_unsigned(colon + 1, 10, 1, 65535, &port, NULL))
        return error_set(error, EINVAL,
                         "'%s' is not an address; write HOST:PORT, such as paris1:7400, "
                         "10.0.0.1:7400 or [fd00::1]:7400",
                         text);
    if (endpoint) {
        g_strlcpy(endpoint->host, host, length + 1);
        endpoint->port = port;
    }
    return 0;
}

bool endpoint_is_loopback(const struct endpoint *endpoint)
{
    const char *host = endpoint->host;
    return g_ascii_strcasecmp(host, "localhost") == 0 || strcmp(host, "::1") == 0 ||
           (g_str_has_prefix(host, "127.") && g_hostname_is_ip_address(host));
}

bool endpoint_is_wildcard(const struct endpoint *endpoint)
{
    return strcmp(endpoint->host, "0.0.0.0") == 0 || strcmp(endpoint->host, "::") == 0;
}

static int resolve(const struct endpoint *endpoint, addresses **out, struct error *error)
{
    char port[8];
    g_snprintf(port, sizeof port, "%u", endpoint->port);
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV};
    int failure = getaddrinfo(endpoint->host, port, &hints, out);
    if (failure)
        return error_set(error, ENXIO, "cannot resolve %s: %s", endpoint->host,
                         gai_strerror(failure));
    return 0;
}

bool endpoint_resolves_to_loopback(const struct endpoint *endpoint)
{
    g_autoptr(addresses) list = NULL;
    if (endpoint_is_loopback(endpoint) || resolve(endpoint, &list, NULL) < 0)
        return false;
    for (const struct addrinfo *at = list; at; at = at->ai_next) {
        struct endpoint found;
        if (getnameinfo(at->ai_addr, at->ai_addrlen, found.host, sizeof found.host, NULL, 0,
                        NI_NUMERICHOST) != 0 ||
            !endpoint_is_loopback(&found))
            return false;
    }
    return true;
}

int endpoint_listen(const struct endpoint *endpoint, struct error *error)
{
    g_autoptr(addresses) list = NULL;
    int status = resolve(endpoint, &list, error);
    for (const struct addrinfo *at = list; at && status != -EADDRINUSE; at = at->ai_next) {
        auto_close int fd = socket(at->ai_family, SOCK_STREAM | SOCK_CLOEXEC, 0);
        if (fd >= 0 && setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)) == 0 &&
            bind(fd, at->ai_addr, at->ai_addrlen) == 0 && listen(fd, SOMAXCONN) == 0)
            return g_steal_fd(&fd);
        status = error_set(error, errno, "%s", g_strerror(errno));
    }
    bool port_is_wrong = status == -EADDRINUSE || status == -EACCES;
    return error_set(error, -status, "cannot listen on %s:%u (%s); give --listen %s",
                     endpoint->host, endpoint->port, error->message,
                     port_is_wrong ? "another port" : "a name or address of this machine");
}

/* Returns 0 or an errno. */
static int try_connect(const struct addrinfo *address, int64_t patience)
{
    auto_close int fd = socket(address->ai_family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (fd < 0 || (connect(fd, address->ai_addr, address->ai_addrlen) < 0 && errno != EINPROGRESS))
        return errno;
    int code = ETIMEDOUT;
    if (poll(&(struct pollfd){.fd = fd, .events = POLLOUT}, 1, patience / MILLISECOND) > 0)
        getsockopt(fd, SOL_SOCKET, SO_ERROR, &code, &(socklen_t){sizeof code});
    return code;
}

int endpoint_probe(const struct endpoint *endpoint, struct deadline deadline, struct error *error)
{
    g_autoptr(addresses) list = NULL;
    int status = resolve(endpoint, &list, error);
    for (const struct addrinfo *at = list; at; at = at->ai_next) {
        int code = try_connect(at, deadline_left(deadline) / (at->ai_next ? 2 : 1));
        if (code == 0)
            return 0;
        status = error_set(error, code, "%s", g_strerror(code));
    }
    return status;
}
