/* Things in order of when they are due; among equals, in the order in which they were added. */
#pragma once

#include <glib.h>

struct event_queue;

struct event_queue *event_queue_new(void);

/* `discard`, unless NULL, is called on each thing that is left. */
void event_queue_free(struct event_queue *event_queue, GDestroyNotify discard);

void event_queue_add(struct event_queue *event_queue, double due, void *thing);

/* INFINITY if it is empty. */
double event_queue_next(const struct event_queue *event_queue);

/* Takes out the first thing. There must be one. */
void *event_queue_take(struct event_queue *event_queue);
