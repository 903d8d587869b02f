/* A node's part in the journal. It keeps the mirror current, holds the lease, sends the records of
 * the mount and of the replicator to the head, and is the head when that falls to this node.
 * It is the only writer of the database, and of the replicator's fields in the shared page.
 *
 * Life: journal_open(), subscribe, http_server_start(), journal_start(); and then journal_stop(),
 * http_server_stop(), journal_free(). In between, any thread may call anything. */
#pragma once

#include "common/net/client.h"
#include "common/net/server.h"
#include "common/node/settings.h"
#include "metadata/apply.h"
#include "metadata/shared_page.h"

struct journal;

/* Starts a cluster in an empty database, with `founder` as member 1 and head. `settings` holds
 * names and values in turn and ends with NULL, or is NULL. */
int journal_bootstrap(struct database *database, const struct profile *founder, uint32_t root_uid,
                      uint32_t root_gid, const char *const *settings, struct error *error);

/* Prepares the empty database of a node that has just been admitted, by noting a member to ask.
 * The state arrives once the journal has started: see journal_wait_connected(). */
int journal_join(struct database *database, uint32_t member, const char *address,
                 struct error *error);

/* All that it points to must outlive the journal. */
struct journal_setup {
    struct database *database;
    struct shared_page *shared_page;
    struct credentials *credentials; /* they say which member this is; the journal renews them */
    struct http_server *server;
    struct http_client *client;
    const char *outbox;    /* the mount's outbox */
    const char *directory; /* for the journal's own files; made if missing */
    struct member profile; /* as this node describes itself, should the head have forgotten it */
    /* Asked about once a second. It must not take the mount's lock, even for a moment. */
    bool (*mount_is_running)(void *context);
    void *context;
};

/* Checks the mirror, finishes loading a snapshot if a crash cut that short, and adds the journal's
 * routes. */
int journal_open(const struct journal_setup *setup, struct journal **out, struct error *error);
void journal_start(struct journal *journal);

/* Sends what is pending if that takes only a moment, gives the lease back, and ends every wait with
 * -ESHUTDOWN. Call it before http_client_cancel_all(). No subscriber runs once it has returned. */
void journal_stop(struct journal *journal);
void journal_free(struct journal *journal);

/* Called after each commit, one batch at a time, on the thread that applies records. It may read
 * the database and submit with JOURNAL_QUEUED. It must not wait: publication does meanwhile.
 * Subscribe before journal_start(). A change of head shows as effects->members. */
typedef void journal_subscriber(const struct effects *effects, void *context);
void journal_subscribe(struct journal *journal, journal_subscriber *notify, void *context);

enum journal_wait {
    JOURNAL_QUEUED,    /* not at all: it is sent in order, unless the process ends first */
    JOURNAL_APPLIED,   /* until this node's mirror has it: one round trip */
    JOURNAL_PUBLISHED, /* until every node with a lease has it: two */
};

/* Submits a record as this replicator's: its node, stream, sequence and time are filled in.
 * Returns 0 or the errno with which record_apply() refused it; or -ETIMEDOUT or -ESHUTDOWN, after
 * which it may yet be applied; or -ENOBUFS if too much is queued, or -ENOSPC if the head's disk is
 * full. JOURNAL_QUEUED ignores the deadline. */
int journal_submit(struct journal *journal, const struct record *record, enum journal_wait wait,
                   struct deadline deadline, struct error *error);

/* Likewise for many, in order, at the cost of one. Each record's own outcome goes to `statuses`,
 * which may be NULL, and does not affect the result. */
int journal_submit_many(struct journal *journal, const struct record *records, size_t count,
                        enum journal_wait wait, struct deadline deadline, int *statuses,
                        struct error *error);

/* Waits until the mirror has all that this node's mount and replicator had submitted, and all that
 * the head had committed, when the call began. */
int journal_flush(struct journal *journal, struct deadline deadline, struct error *error);

/* -EIO if changes of this node's mount were lost, until a person has deleted the list of them. */
int journal_check_losses(struct journal *journal, struct error *error);

/* Waits until journal_is_connected(). The message of a failure says what stands in the way. */
int journal_wait_connected(struct journal *journal, struct deadline deadline, struct error *error);

/* Makes this node the head, with the longest journal that it can reach. With etcd, it asks the head
 * to hand over instead, unless `drop_etcd` is set, which also turns etcd off. */
int journal_promote(struct journal *journal, bool drop_etcd, struct deadline deadline,
                    struct error *error);

/* Has a member, or with NULL this node, read its whole mirror and compare it with the others'.
 * Returns -EUCLEAN if it is damaged and now being mended, -EBADMSG if it differs from as many as it
 * agrees with, or -ENOSYS from release 0.1.0. */
int journal_check_mirror(struct journal *journal, const struct member *member, struct error *error);

struct mirror_health {
    unsigned mends;       /* in this run */
    int64_t check_time;   /* that the last check and comparison took */
    struct error dispute; /* the message of the last check's -EBADMSG, or empty */
};

void journal_get_mirror_health(struct journal *journal, struct mirror_health *health);

/* Drops the record that crashed this node's last run, and waits until the journal is past it. */
int journal_skip(struct journal *journal, uint64_t position, struct deadline deadline,
                 struct error *error);

/* Whether changes of a history that was given up wait to be merged (set_aside.h). The mount's later
 * records may build on them, and are not sent meanwhile. */
bool journal_is_merging(struct journal *journal);
void journal_end_merge(struct journal *journal);

/* Counts the snapshots that have begun to replace the mirror. */
uint64_t journal_replacements(struct journal *journal);

/* Removes the mark of a rewind, unless that count is no longer `replacements`. */
int journal_end_rewind(struct journal *journal, uint64_t replacements, struct error *error);

bool journal_is_head(struct journal *journal);

/* The head as far as this node knows, or NO_NODE. */
uint32_t journal_head(struct journal *journal);

/* Whether this node holds a lease, so that its mirror is whole and has all that is published.
 * Destroy nothing on the word of a mirror without one. */
bool journal_is_connected(struct journal *journal);

/* Before a setting changes: whether `heads` names members, or whether this node and the head reach
 * every endpoint of etcd with it. `error` must not be NULL, here and in journal_promote(). */
int journal_check_setting(struct journal *journal, const char *name, const char *value,
                          struct error *error);

/* As of a few seconds ago. */
struct journal_etcd {
    unsigned endpoints; /* 0 without etcd */
    unsigned healthy;
    struct error trouble; /* with one that is not */
};

struct journal_status {
    uint32_t head;
    uint64_t term, position;
    bool connected;
    bool following; /* it has a session with the head, though perhaps no lease */
    bool removed;
    uint32_t twin;     /* at the head: a member of which there are two, or NO_NODE */
    bool damaged;      /* the mirror is, and `trouble` says what is being done */
    bool unsent;       /* the mirror lacks some of this node's own records */
    char trouble[512]; /* what a person should know, or empty */
    struct journal_etcd etcd;
};

void journal_get_status(struct journal *journal, struct journal_status *status);

struct journal_lag {
    uint32_t member;
    bool leased;
    uint64_t records; /* that the head has and the member has not acknowledged */
    int64_t silence;  /* since the head last heard from it */
};

/* As the head saw it a few seconds ago. False without etcd, or if the head did not say. */
bool journal_get_lag(struct journal *journal, uint32_t member, struct journal_lag *lag);

/* Whether etcd may make this member the head. */
bool journal_may_elect(const struct settings *settings, const struct member *member);

/* http_call() to the head. A handler that only the head may run checks journal_is_head(). */
int journal_call_head(struct journal *journal, const struct http_call *call, struct error *error);
