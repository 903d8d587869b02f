/* What the files of the fetcher share.
 *
 * One thread, the scheduler, owns every need, file and lane, and so takes no lock for them. Others
 * reach it through its inbox. It decides what to ask of whom; each call then runs on a thread of
 * its own, stores what arrives, and reports back. */
#pragma once

#include "common/net/server.h"
#include "replicator/node.h"
#include "replicator/policy/topology.h"
#include "replicator/store/replica.h"
#include "replicator/transfer/fetcher.h"
#include "replicator/transfer/link.h"
#include "replicator/transfer/wire.h"

/* How many blocks of a cold file come with its manifest, and the least read-ahead. */
#define FIRST_BLOCKS 16

#define COURSE_COUNT 4

/* How many peers may share the first blocks of a cold file. */
#define SHARE_LIMIT 3

/* How a thread waits for a need. Reference counted. */
struct ticket {
    GMutex mutex;
    GCond changed;
    uint64_t progress; /* rises as pieces of the file arrive */
    bool finished, abandoned;
    int status;
};

struct source {
    uint32_t node;
    unsigned tier; /* those of one tier are as good as each other, and share the work */
    bool relay;
    bool listed; /* the catalog says that it has a copy, and that it is up */
};

enum need_kind {
    NEED_READ,  /* a range for the mount */
    NEED_AHEAD, /* a range that nobody waits for */
    NEED_WHOLE,
    NEED_RANGE_FOR_PEER,
    NEED_PIECES_FOR_PEER, /* those in `missing`, with no manifest */
};

/* Something of one version that is to be in the store. */
struct need {
    enum need_kind kind;
    enum rank rank;
    uint64_t inode;
    struct version version;
    uint64_t first, end; /* blocks */
    struct ticket *ticket;
    fetch_callback *done;
    void *context;

    struct manifest *manifest;
    uint64_t cursor;  /* blocks before it are in the store, or in `missing` */
    GArray *missing;  /* struct piece */
    GArray *sources;  /* struct source, best first; NULL until one is needed */
    bool widened;     /* `sources` has every member */
    unsigned rescans; /* how often blocks had gone again when it seemed done */
    int64_t failing_since, rest_until;
};

/* A piece that is on its way, or that has been asked for in vain. */
struct flight {
    struct piece piece;
    struct call *call;
    GArray *refusers; /* the keys of lanes */
};

/* A reader going through a file. */
struct course {
    uint64_t start, last, ahead; /* blocks: where it began, last missed, and is fetched up to */
};

/* Blocks that come along with the root in one call. */
struct share {
    struct call *call; /* NULL once it has ended */
    uint64_t first, end;
};

struct file {
    uint64_t inode;
    struct replica *replica; /* NULL while it is idle */
    GQueue needs;            /* by rank, then reads first, then by age */
    GHashTable *flights;
    unsigned asks; /* in calls that have not ended */
    struct share shares[SHARE_LIMIT];
    uint64_t received;

    /* The manifest last used, and up to which block the store was seen to have that version. */
    struct version version;
    struct manifest *manifest;
    uint64_t whole_until;
    struct course courses[COURSE_COUNT];
    unsigned next_course;

    /* It waits in one queue at most. */
    GList link;
    GQueue *queue;
    int64_t due; /* in a queue that goes by time */
};

/* The calls to one peer: those that it serves from its store, or those that it relays. */
struct lane {
    uint64_t key;
    uint32_t node;
    bool relay;
    struct link link;
    uint64_t flying;
    unsigned calls;
    unsigned connections; /* the calls at once, when spare connections were last opened */
    int64_t spare_at;
    struct call *open[RANK_COUNT]; /* still being filled */
    GQueue parked[RANK_COUNT];     /* files that wait for room */
};

struct call {
    struct fetcher *fetcher;
    struct lane *lane;
    uint32_t node;
    char *address;
    struct request request;
    GArray *relayed; /* of each ask, a bool: it is for a peer */
    size_t piece_count;
    uint64_t flying; /* its share of the lane's */
    int64_t patience;
    struct link_probe probe;

    /* Set by its thread, for the scheduler to read once it has ended. */
    int status;
    int *store_statuses; /* of each ask */
    int64_t first_byte_at, ended_at;
    struct error error;
};

/* Pieces of one ask that a call has stored. */
struct delivery {
    size_t ask;
    GArray *pieces; /* with no data */
    uint64_t bytes;
};

enum event_kind {
    EVENT_NEED,
    EVENT_CANCEL,
    EVENT_DELIVERED,
    EVENT_CALL_ENDED,
    EVENT_INTERRUPT,
    EVENT_STOP,
};

struct event {
    enum event_kind kind;
    struct need *need;
    uint64_t inode;
    struct call *call;
    GArray *deliveries;
    uint64_t wire_bytes;
};

/* The members and settings, as of a moment ago. */
struct roster {
    int64_t loaded_at;
    GArray *members;
    struct topology *topology;
    uint64_t bandwidth_limit;
};

struct fetcher {
    struct node *node;
    GAsyncQueue *inbox;
    GThread *scheduler;
    GThreadPool *callers;
    struct cancellation *cancellation;

    GRWLock hooks_lock;
    struct fetch_hooks hooks;

    GMutex mutex;         /* guards these two */
    GHashTable *busy;     /* by inode: how many needs and asks it has */
    GHashTable *measures; /* by node: struct link_measure */

    /* The rest is the scheduler's. */
    int64_t now;
    bool interrupted, stopping;
    unsigned calls;
    GHashTable *files, *lanes;
    GQueue runnable[RANK_COUNT];
    GQueue resting, idle;
    int64_t paid_until; /* when `bandwidth_limit` allows the next background call */
    struct roster roster;
};

/* fetcher.c: for any thread. */

void fetcher_post(struct fetcher *fetcher, struct event event);
struct need *need_new(enum need_kind kind, enum rank rank, uint64_t inode,
                      const struct version *version);

/* Takes over the need. Returns a reference to a ticket for it. */
struct ticket *fetcher_submit(struct fetcher *fetcher, struct need *need);
void fetcher_count_busy(struct fetcher *fetcher, uint64_t inode, int change);
void fetcher_count_traffic(struct fetcher *fetcher, uint32_t node, struct link_measure more);
void fetcher_publish_link(struct fetcher *fetcher, uint32_t node, const struct link *link);
enum urgency urgency_of(enum rank rank);

/* These call the hooks. */
void fetcher_announce(struct fetcher *fetcher, const struct arrival *arrival);
void fetcher_order_sources(struct fetcher *fetcher, uint32_t *holders, size_t count);

/* ticket.c */

struct ticket *ticket_new(void);
void ticket_release(struct ticket *ticket);
void ticket_abandon(struct ticket *ticket); /* and releases it */
bool ticket_is_abandoned(struct ticket *ticket);
void ticket_advance(struct ticket *ticket, uint64_t progress);
void ticket_finish(struct ticket *ticket, int status);

/* Returns the need's status once it has finished, else 1: at the deadline, or as soon as the
 * progress is no longer `*progress`, which it updates. */
int ticket_wait(struct ticket *ticket, uint64_t *progress, struct deadline deadline);

/* serve.c, reader.c and call.c: on threads of their own. */

int serve_blocks(struct http_exchange *exchange, void *context, struct error *error);
int reader_fetch(void *context, struct control_call *call, struct error *error);
void call_run(void *call, void *context);

/* The rest is for the scheduler's thread. */

/* scheduler.c */

void *scheduler_run(void *context);

/* file.c */

struct file *file_obtain(struct fetcher *fetcher, uint64_t inode);
void file_free(void *file);
void file_enqueue(struct file *file, GQueue *queue);
void file_wake(struct fetcher *fetcher, struct file *file);
void file_add_need(struct fetcher *fetcher, struct file *file, struct need *need);

/* Ends the needs of these kinds and ranks, both given as bits. For want of room, a read fails only
 * at the first rank, which it is raised to. */
void file_end_needs(struct fetcher *fetcher, struct file *file, unsigned kinds, unsigned ranks,
                    int status);

/* Takes each of its needs as far as it can go now. The file may be freed. */
void file_advance(struct fetcher *fetcher, struct file *file);

/* A new reference to the manifest, if all of it is in the store. */
int file_open_manifest(struct file *file, const struct version *version, struct manifest **out);
bool file_is_whole(struct file *file, const struct version *version);

/* need.c */

/* Returns 1 if the need has to wait, else its status. If it waits for room, sets `*parking`. */
int need_advance(struct fetcher *fetcher, struct file *file, struct need *need, GQueue **parking);
void need_finish(struct fetcher *fetcher, struct need *need, int status);

/* reader.c */

/* Adds read-ahead for a read that is about to be added, and lowers its rank if it is streaming. */
void reader_look_ahead(struct fetcher *fetcher, struct file *file, struct need *read);

/* lane.c */

uint64_t lane_key(uint32_t node, bool relay);
struct lane *lane_get(struct fetcher *fetcher, uint32_t node, bool relay);
bool lane_has_room(const struct fetcher *fetcher, const struct lane *lane, enum rank rank);

/* Whether the way is slow enough for compression, or a second peer, to pay. */
bool lane_is_slow(const struct fetcher *fetcher, const struct lane *lane);

/* Adds to the lane's open call. */
void lane_ask(struct fetcher *fetcher, struct lane *lane, struct file *file,
              const struct need *need, const struct piece *piece);

/* Asks each of the lanes for the root, and for its share of the need's first blocks. */
void lanes_ask_along(struct fetcher *fetcher, struct lane *const *lanes, size_t count,
                     struct file *file, const struct need *need, const struct piece *root);
void lane_dispatch(struct fetcher *fetcher, struct lane *lane, enum rank rank);

/* Keeps a connection idle beside a bulk transfer. A waiting reader who had to open one would wait
 * in the link's queue three times. */
void lane_keep_spare(struct fetcher *fetcher, struct lane *lane);
void lane_take_deliveries(struct fetcher *fetcher, const struct event *event);
void lane_end_call(struct fetcher *fetcher, struct call *call);

/* sources.c */

void roster_refresh(struct fetcher *fetcher);
void roster_release(struct roster *roster);
const struct member *roster_lookup(const struct roster *roster, uint32_t node);

/* Sets need->sources to the nodes that the catalog points to. */
void sources_find(struct fetcher *fetcher, struct need *need);

/* Looks at the catalog again, and adds every other member that is up. Returns -ESTALE instead if
 * the version is no longer the file's. */
int sources_widen(struct fetcher *fetcher, struct need *need);

/* For any thread: the store lacks a piece of the version. Notes that as damage if the catalog
 * counts on this node for it. */
void sources_note_lack(struct node *node, uint64_t inode, const struct version *version);
