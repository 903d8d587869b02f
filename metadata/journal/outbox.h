/* The log of a mount's records, on their way to the head: a directory of segment files. The mount
 * appends; the replicator reads, and deletes what its mirror has applied. Either may be restarted
 * without the other. Appends survive a killed process; nothing is synced, since fsync() waits for
 * the journal instead. Sequence numbers only rise, even across a power loss, but may skip. */
#pragma once

#include "common/error.h"
#include "metadata/record.h"

struct outbox_writer;

/* `applied` is the last sequence that the mirror has. Only one writer may exist at a time, and it
 * is for one thread at a time. */
int outbox_writer_open(const char *path, uint64_t applied, struct outbox_writer **out,
                       struct error *error);
void outbox_writer_close(struct outbox_writer *writer);

/* Gives the record its sequence, and appends it. After a failure nothing has been appended. */
int outbox_append(struct outbox_writer *writer, struct record *record, struct error *error);

struct outbox_reader;

/* A reader is for one thread at a time. There may be many. */
struct outbox_reader *outbox_reader_new(const char *path);
void outbox_reader_free(struct outbox_reader *reader);

/* Visits in order the encoded records with a sequence above `after`, until the visitor returns
 * false, which leaves that record unread. Going on from the last call's end is cheap. */
typedef bool outbox_visitor(uint64_t sequence, struct slice record, void *context);
int outbox_read(struct outbox_reader *reader, uint64_t after, outbox_visitor *visit, void *context,
                struct error *error);

/* Deletes the segments that hold nothing above `applied`. */
void outbox_trim(const char *path, uint64_t applied);
