/* Puts one question to many peers at once, so that the slowest alone sets the time it takes. */
#pragma once

#include "common/deadline.h"

struct fan_out {
    void *items; /* an array, with one for each peer */
    size_t count, item_size;
    void (*ask)(void *item, void *context); /* on a thread of its own; answers in the item */
    void *context;

    /* Optional. */
    unsigned width;              /* how many are asked at once; by default all */
    void (*tick)(void *context); /* called on the waiting thread, five times a second */
};

/* Returns once every item has been dealt with. */
void fan_out_run(const struct fan_out *fan_out);
