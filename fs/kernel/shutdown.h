/* Shutting a mount down on a signal.
 *
 * A notice that drops pages or names may wait in the kernel for a request, and keeps the connection
 * open while it does. If requests stopped being served then, it would never return. So a signal
 * first ends all waits and bars new notices, and the loop ends once the last is back. */
#pragma once

#include <fuse_lowlevel.h>
#include <stdbool.h>

/* Call it in the thread that will run the session's loop. The signals stay caught for good. */
void shutdown_catch_signals(struct fuse_session *session);

/* The loop has returned. */
void shutdown_loop_left(void);

bool shutdown_has_begun(void);

/* The notices that may wait. All fail with -ENOTCONN once the shutdown has begun. */
int notify_pages(struct fuse_session *session, uint64_t inode, off_t offset);
int notify_name(struct fuse_session *session, uint64_t parent, const char *name);

/* The kernel forgets those of the inodes that nobody uses. -EINVAL if it is older than 6.18. */
int notify_unwanted(struct fuse_session *session, const uint64_t *inodes, uint32_t count);
