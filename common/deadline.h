/* Time for waits and leases: nanoseconds of CLOCK_BOOTTIME, which never steps, counts through a
 * suspend, and is the same in every process of a machine. */
#pragma once

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

#define MILLISECOND INT64_C(1000000)
#define SECOND INT64_C(1000000000)

struct deadline {
    int64_t at;
};

#define DEADLINE_NEVER ((struct deadline){INT64_MAX})

int64_t clock_now(void);

/* Nanoseconds since 1970: for what people read, never for order. */
int64_t clock_wall(void);

struct deadline deadline_in(int64_t duration);
struct deadline deadline_earlier(struct deadline a, struct deadline b);
bool deadline_passed(struct deadline deadline);

/* The time that remains, never negative. */
int64_t deadline_left(struct deadline deadline);
