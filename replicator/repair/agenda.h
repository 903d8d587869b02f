/* Inodes that a worker must look at, each once however often it was added, in order of the time at
 * which they fall due. Any thread may add; one takes. */
#pragma once

#include "common/deadline.h"

struct agenda;

/* A time that comes before all others, and that agenda_gather() does not sit on. */
#define AGENDA_URGENT 0

struct agenda *agenda_new(void);
void agenda_free(struct agenda *agenda);

/* `due` is by clock_now(). An inode that is there already keeps the earlier of its times. */
void agenda_add(struct agenda *agenda, uint64_t inode, int64_t due);

/* `inodes` is an array of uint64_t. */
void agenda_add_all(struct agenda *agenda, const GArray *inodes, int64_t due);

/* Replaces the contents of `inodes` with up to `most` that are due. Waits for the first until the
 * deadline, or agenda_wake(). False once the agenda is closed. */
bool agenda_take(struct agenda *agenda, GArray *inodes, unsigned most, struct deadline deadline);

/* Lets a batch build up while inodes stream in: waits until the stream pauses, or until a time
 * that grows with the last batch, up to `limit`, has passed since that was taken. It does not wait
 * if that batch left some behind, nor after a batch of one, so whoever waits for one file at a time
 * loses nothing. */
void agenda_gather(struct agenda *agenda, int64_t limit);

/* Whether an inode is there that falls due by then. */
bool agenda_has_due(struct agenda *agenda, int64_t by);

/* Makes the present or the next agenda_take() return at once. */
void agenda_wake(struct agenda *agenda);
void agenda_close(struct agenda *agenda);
