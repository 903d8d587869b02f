#include "common/deadline.h"

#include <time.h>

static int64_t read_clock(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return now.tv_sec * SECOND + now.tv_nsec;
}

int64_t clock_now(void)
{
    return read_clock(CLOCK_BOOTTIME);
}

int64_t clock_wall(void)
{
    return read_clock(CLOCK_REALTIME);
}

struct deadline deadline_in(int64_t duration)
{
    int64_t now = clock_now();
    return duration > INT64_MAX - now ? DEADLINE_NEVER : (struct deadline){now + duration};
}

struct deadline deadline_earlier(struct deadline a, struct deadline b)
{
    return a.at < b.at ? a : b;
}

bool deadline_passed(struct deadline deadline)
{
    return clock_now() >= deadline.at;
}

int64_t deadline_left(struct deadline deadline)
{
    int64_t now = clock_now();
    return deadline.at > now ? deadline.at - now : 0;
}
