/* Inodes that a worker must look at, each once however often it was added, in order of the time at
 * which they fall due. Any thread may add; one takes. */
#pragma once

#include "common/deadline.h"

struct inode_queue;

/* A time that comes before all others, and that inode_queue_gather() does not sit on. */
#define INODE_QUEUE_URGENT 0

struct inode_queue *inode_queue_new(void);
void inode_queue_free(struct inode_queue *queue);

/* `due` is by clock_now(). An inode that is there already keeps the earlier of its times. */
void inode_queue_add(struct inode_queue *queue, uint64_t inode, int64_t due);

/* `inodes` is an array of uint64_t. */
void inode_queue_add_all(struct inode_queue *queue, const GArray *inodes, int64_t due);

/* Removes up to `most` that are due, and returns them as uint64_t. It does not wait. */
GArray *inode_queue_take(struct inode_queue *queue, unsigned most);

/* Lets a batch build up while inodes stream in: waits until the stream pauses, or until a time
 * that grows with the last batch, up to `limit`, has passed since that was taken. It does not wait
 * if that batch left some behind, nor after a batch of one, so whoever waits for one file at a time
 * loses nothing. */
void inode_queue_gather(struct inode_queue *queue, int64_t limit);

/* Whether an inode is there that falls due by then. */
bool inode_queue_has_due(struct inode_queue *queue, int64_t by);

/* Waits until an inode is due, or the deadline has come. False once the queue is closed. */
bool inode_queue_wait(struct inode_queue *queue, struct deadline deadline);

/* Makes the present or the next inode_queue_wait() return by then. */
void inode_queue_wake(struct inode_queue *queue, struct deadline when);
void inode_queue_close(struct inode_queue *queue);
