/* Sizes and durations, as people write and read them. */
#pragma once

#include <stdint.h>

#include "common/error.h"

/* "4096", "500M", "2 GiB", "1.5g". Every unit is a power of 1024. Returns 0 or -EINVAL. */
int size_parse(const char *text, uint64_t *bytes, struct error *error);

/* Bytes a second, at least 1: "100Mbit", "1 Gbps", "12MiB/s". Bits come in powers of 1000. Returns
 * 0 or -EINVAL. */
int rate_parse(const char *text, double *rate, struct error *error);

/* "500ms", "30s", "5m", "1.5h", "7d"; a bare number is seconds. Returns 0 or -EINVAL. */
int duration_parse(const char *text, int64_t *nanoseconds, struct error *error);

/* Returned by value, so `size_format(bytes).text` is good until the end of its statement. */
struct quantity {
    char text[32];
};

/* Rounded for people: "512 B", "1.5 GiB"; "250ms", "1.5s", "3m 20s", "2d 4h". */
struct quantity size_format(uint64_t bytes);
struct quantity duration_format(int64_t nanoseconds);
