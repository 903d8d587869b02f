/* Things in order of when they are due; among equals, in the order in which they were added. */
#pragma once

#include <glib.h>

struct timetable;

struct timetable *timetable_new(void);

/* `discard`, unless NULL, is called on each thing that is left. */
void timetable_free(struct timetable *timetable, GDestroyNotify discard);

void timetable_add(struct timetable *timetable, double due, void *thing);

/* INFINITY if it is empty. */
double timetable_next(const struct timetable *timetable);

/* Takes out the first thing. There must be one. */
void *timetable_take(struct timetable *timetable);
