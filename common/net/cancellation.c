#include "common/net/cancellation.h"

#include <stdatomic.h>
#include <sys/eventfd.h>

#include "common/io.h"

struct cancellation {
    atomic_bool triggered;
    int fd;
};

struct cancellation *cancellation_new(void)
{
    struct cancellation *cancellation = g_new0(struct cancellation, 1);
    cancellation->fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    return cancellation;
}

void cancellation_free(struct cancellation *cancellation)
{
    if (cancellation)
        io_close(&cancellation->fd);
    g_free(cancellation);
}

void cancellation_trigger(struct cancellation *cancellation)
{
    if (!atomic_exchange(&cancellation->triggered, true) && cancellation->fd >= 0)
        eventfd_write(cancellation->fd, 1);
}

bool cancellation_is_triggered(const struct cancellation *cancellation)
{
    return cancellation->triggered;
}

int cancellation_fd(const struct cancellation *cancellation)
{
    return cancellation->fd;
}
