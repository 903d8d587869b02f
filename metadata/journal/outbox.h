/* The log of a mount's records, on their way to the head: a directory of segment files. The mount
 * appends; the replicator reads, and deletes what its mirror has applied. Either may be restarted
 * without the other. Appends survive a killed process; nothing is synced, since fsync() waits for
 * the journal instead. Sequence numbers only rise, even across a power loss, but may skip. */
#pragma once

#include "common/error.h"
#include "metadata/record.h"

struct outbox_writer;

/* `applied` is the last sequence that the mirror has. Only one writer may exist at a time, and it
 * is for one thread at a time. Two writers that start from copies of one directory use different
 * sequences. */
int outbox_writer_open(const char *path, uint64_t applied, struct outbox_writer **out,
                       struct error *error);
void outbox_writer_close(struct outbox_writer *writer);

/* Gives the record its sequence, and appends it. After a failure nothing has been appended.
 * On a full disk, the last of the room is for records that end a claim, a token or a lock. */
int outbox_append(struct outbox_writer *writer, struct record *record, struct error *error);

/* A record, or a run of records that are damaged. A torn tail is neither. */
struct outbox_entry {
    uint64_t first, last; /* sequences; they differ only for damage */
    bool damaged;
    struct slice bytes; /* the encoded record. Of damage, what is left: never act on that */
};

struct outbox_reader;

/* A reader is for one thread at a time. There may be many. */
struct outbox_reader *outbox_reader_new(const char *path);
void outbox_reader_free(struct outbox_reader *reader);

/* Visits in order the entries with sequences above `after`, until the visitor returns false, which
 * leaves that entry unread. Going on from the last call's end is cheap. */
typedef bool outbox_visitor(const struct outbox_entry *entry, void *context);
int outbox_read(struct outbox_reader *reader, uint64_t after, outbox_visitor *visit, void *context,
                struct error *error);

/* Likewise, with a reader of its own. */
int outbox_read_once(const char *path, uint64_t after, outbox_visitor *visit, void *context,
                     struct error *error);

/* False if the entry is damaged. The record's slices last until the visitor returns. */
bool outbox_decode(const struct outbox_entry *entry, struct record *record);

/* Whether one writer gave out both sequences, and so all between them. */
bool outbox_same_epoch(uint64_t one, uint64_t other);

/* Deletes the segments that hold nothing above `applied`. */
void outbox_trim(const char *path, uint64_t applied);
