/* Ends, from another thread, every call that was or will be given it. */
#pragma once

#include <stdbool.h>

struct cancellation;

struct cancellation *cancellation_new(void);
void cancellation_free(struct cancellation *cancellation);
void cancellation_trigger(struct cancellation *cancellation);
bool cancellation_is_triggered(const struct cancellation *cancellation);

/* Readable once it is triggered. It is -1 if descriptors had run out: poll with a timeout. */
int cancellation_fd(const struct cancellation *cancellation);
