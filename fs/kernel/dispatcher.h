/* Decides which of libfuse's threads reads the next request.
 *
 * Left alone they all wait in read(), and each request wakes one of them on an idle processor,
 * which costs more than most requests do. Here one thread serves a run of short requests and
 * polls between them. The others stand by until it is held up or there is more to do. */
#pragma once

#include <sys/types.h>

struct dispatcher *dispatcher_new(void);
void dispatcher_free(struct dispatcher *dispatcher);

/* Like read() on the FUSE device, and as much a point of cancellation. All that is in the buffer
 * is lost, and each thread must have its own. */
ssize_t dispatcher_read(struct dispatcher *dispatcher, int device, void *buffer, size_t size);
