/* What the files of the fetcher share.
 *
 * One thread, the scheduler, owns every fetch, file and peer queue, and so takes no lock for them.
 * Others reach it through its inbox. It decides what to ask of whom; each call then runs on a
 * thread of its own, stores what arrives, and reports back. */
#pragma once

#include "common/net/server.h"
#include "common/store/replica.h"
#include "common/thread/lock.h"
#include "replicator/peers.h"
#include "replicator/transfer/fetcher.h"
#include "replicator/transfer/link_estimate.h"
#include "replicator/transfer/protocol.h"

/* How many blocks of a cold file come with its manifest, and the least read-ahead. */
#define FIRST_BLOCKS 16

#define READ_STREAM_COUNT 4

/* How many peers may share the first blocks of a cold file. */
#define SHARE_LIMIT 3

/* How a thread waits for a fetch. Reference counted. */
struct completion {
    struct mutex mutex;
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
    bool detour; /* a relay that is asked only if a listed source cannot be reached */
};

enum fetch_kind {
    FETCH_READ,  /* a range for the mount */
    FETCH_AHEAD, /* a range that nobody waits for */
    FETCH_WHOLE,
    FETCH_RANGE_FOR_PEER,
    FETCH_PIECES_FOR_PEER, /* those in `missing`, with no manifest */
};

/* Something of one version that is to be in the store. */
struct fetch {
    enum fetch_kind kind;
    enum rank rank;
    uint64_t inode;
    struct version version;
    uint64_t first, end; /* blocks */
    struct completion *completion;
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

static inline bool fetch_is_for_peer(const struct fetch *fetch)
{
    return fetch->kind == FETCH_RANGE_FOR_PEER || fetch->kind == FETCH_PIECES_FOR_PEER;
}

/* A piece that is on its way, or that has been asked for in vain. */
struct flight {
    struct piece piece;
    struct call *call;
    GArray *refusers; /* the keys of peer queues */
};

/* A reader going through a file. */
struct read_stream {
    uint64_t start, last, ahead; /* blocks: where it began, last missed, and is fetched up to */
};

/* Blocks that come along with the root in one call. */
struct share {
    struct call *call; /* NULL once it has ended */
    uint64_t first, end;
};

struct file_queue {
    uint64_t inode;
    struct replica *replica; /* NULL while it is idle */
    GQueue fetches;          /* by rank, then reads first, then by age */
    GHashTable *flights;
    unsigned asks; /* in calls that have not ended */
    struct share shares[SHARE_LIMIT];
    uint64_t received;

    /* The manifest last used, and up to which block the store was seen to have that version. */
    struct version version;
    struct manifest *manifest;
    uint64_t whole_until;
    struct read_stream streams[READ_STREAM_COUNT];
    unsigned next_read_stream;

    /* It waits in one queue at most. */
    GList link;
    GQueue *queue;
    int64_t due; /* in a queue that goes by time */
};

/* The calls to one peer: those that it serves from its store, or those that it relays. */
struct peer_queue {
    uint64_t key;
    uint32_t node;
    bool relay;
    struct link_estimate link;
    uint64_t flying;
    unsigned calls;
    unsigned connections; /* the calls at once, when spare connections were last opened */
    int64_t spare_at;
    struct call *open[RANK_COUNT]; /* still being filled */
    GQueue parked[RANK_COUNT];     /* files that wait for room */
};

struct call {
    struct fetcher *fetcher;
    struct peer_queue *peer;
    uint32_t node;
    char *address;
    struct block_request request;
    GArray *relayed; /* of each ask, a bool: it is for a peer */
    size_t piece_count;
    uint64_t flying; /* its share of the peer queue's */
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
    EVENT_FETCH,
    EVENT_CANCEL,
    EVENT_DELIVERED,
    EVENT_CALL_ENDED,
    EVENT_INTERRUPT,
    EVENT_STOP,
};

struct event {
    enum event_kind kind;
    struct fetch *fetch;
    uint64_t inode;
    struct call *call;
    GArray *deliveries;
    uint64_t wire_bytes;
};

struct fetcher {
    struct node *node;
    GAsyncQueue *inbox;
    GThread *scheduler;
    GThreadPool *callers;
    struct cancellation *cancellation;

    struct rwlock hooks_lock;
    struct fetch_hooks hooks;

    struct mutex mutex;   /* guards these two */
    GHashTable *busy;     /* by inode: how many fetches and asks it has */
    GHashTable *measures; /* by node: struct link_measure */

    /* The rest is the scheduler's. */
    int64_t now;
    bool interrupted, stopping;
    unsigned calls;
    GHashTable *files, *peers;
    GQueue runnable[RANK_COUNT];
    GQueue resting, idle;
    int64_t paid_until; /* when `bandwidth_limit` allows the next background call */
    struct cluster_view *cluster;
    int64_t refreshed_at; /* when the fetcher last had the cluster view read anew */
};

/* fetcher.c: for any thread. */

void fetcher_post(struct fetcher *fetcher, struct event event);
struct fetch *fetch_new(enum fetch_kind kind, enum rank rank, uint64_t inode,
                        const struct version *version);

/* Takes over the fetch. Returns a reference to a completion for it. */
struct completion *fetcher_submit(struct fetcher *fetcher, struct fetch *fetch);
void fetcher_count_busy(struct fetcher *fetcher, uint64_t inode, int change);
void fetcher_count_received(struct fetcher *fetcher, uint64_t inode, uint64_t bytes);
void fetcher_count_traffic(struct fetcher *fetcher, uint32_t node, struct link_measure more);
void fetcher_publish_link(struct fetcher *fetcher, uint32_t node, const struct link_estimate *link);
enum urgency urgency_of(enum rank rank);

/* These call the hooks. */
void fetcher_announce(struct fetcher *fetcher, const struct arrival *arrival);
void fetcher_order_sources(struct fetcher *fetcher, uint32_t *holders, size_t count);

/* completion.c */

struct completion *completion_new(void);
void completion_release(struct completion *completion);
void completion_abandon(struct completion *completion); /* and releases it */
bool completion_is_abandoned(struct completion *completion);
void completion_advance(struct completion *completion, uint64_t progress);
void completion_finish(struct completion *completion, int status);

/* Returns the fetch's status once it has finished, else 1: at the deadline, or as soon as the
 * progress is no longer `*progress`, which it updates. */
int completion_wait(struct completion *completion, uint64_t *progress, struct deadline deadline);

/* serve.c, readahead.c and call.c: on threads of their own. */

int serve_blocks(struct http_exchange *exchange, void *context, struct error *error);
int handle_fetch(void *context, struct control_call *call, struct error *error);
void call_run(void *call, void *context);

/* The rest is for the scheduler's thread. */

/* scheduler.c */

void *scheduler_run(void *context);

/* file_queue.c */

struct file_queue *file_queue_obtain(struct fetcher *fetcher, uint64_t inode);
void file_queue_free(void *file);
void file_queue_enqueue(struct file_queue *file, GQueue *queue);
void file_queue_wake(struct fetcher *fetcher, struct file_queue *file);
void file_queue_add(struct fetcher *fetcher, struct file_queue *file, struct fetch *fetch);

/* Ends the fetches of these kinds and ranks, both given as bits. For want of room, a read fails
 * only at the first rank, which it is raised to. */
void file_queue_end(struct fetcher *fetcher, struct file_queue *file, unsigned kinds,
                    unsigned ranks, int status);

/* Takes each of its fetches as far as it can go now. The file may be freed. */
void file_queue_advance(struct fetcher *fetcher, struct file_queue *file);

/* A new reference to the manifest, if all of it is in the store. */
int file_queue_open_manifest(struct file_queue *file, const struct version *version,
                             struct manifest **out);
bool file_queue_is_whole(struct file_queue *file, const struct version *version);

/* fetch.c */

/* Returns 1 if the fetch has to wait, else its status. If it waits for room, sets `*parking`. */
int fetch_advance(struct fetcher *fetcher, struct file_queue *file, struct fetch *fetch,
                  GQueue **parking);
void fetch_finish(struct fetcher *fetcher, struct fetch *fetch, int status);

/* readahead.c */

/* Adds read-ahead for a read that is about to be added, and lowers its rank if it is streaming. */
void readahead_plan(struct fetcher *fetcher, struct file_queue *file, struct fetch *read);

/* peer_queue.c */

uint64_t peer_queue_key(uint32_t node, bool relay);
struct peer_queue *peer_queue_get(struct fetcher *fetcher, uint32_t node, bool relay);
bool peer_queue_has_room(const struct fetcher *fetcher, const struct peer_queue *peer,
                         enum rank rank);

/* Whether the way is slow enough for compression, or a second peer, to pay. */
bool peer_queue_is_slow(const struct fetcher *fetcher, const struct peer_queue *peer);

/* Adds to the peer queue's open call. */
void peer_queue_ask(struct fetcher *fetcher, struct peer_queue *peer, struct file_queue *file,
                    const struct fetch *fetch, const struct piece *piece);

/* Asks each of the peer queues for the root, and for its share of the fetch's first blocks. */
void peer_queues_ask_along(struct fetcher *fetcher, struct peer_queue *const *peers, size_t count,
                           struct file_queue *file, const struct fetch *fetch,
                           const struct piece *root);
void peer_queue_dispatch(struct fetcher *fetcher, struct peer_queue *peer, enum rank rank);

/* Keeps a connection idle beside a bulk transfer. A waiting reader who had to open one would wait
 * in the link's queue three times. */
void peer_queue_keep_spare(struct fetcher *fetcher, struct peer_queue *peer);
void peer_queue_take_deliveries(struct fetcher *fetcher, const struct event *event);
void peer_queue_end_call(struct fetcher *fetcher, struct call *call);

/* sources.c */

/* Takes up the node's present cluster view. */
void sources_follow_cluster(struct fetcher *fetcher);

/* Sets fetch->sources to the nodes that the catalog points to. */
void sources_find(struct fetcher *fetcher, struct fetch *fetch);

/* Looks at the catalog again, and adds every other member that is up. Returns -ESTALE instead if
 * the version is no longer the file's. */
int sources_widen(struct fetcher *fetcher, struct fetch *fetch);

/* For any thread: the store lacks a piece of the version. Notes that as damage if the catalog
 * counts on this node for it. */
void sources_note_lack(struct node *node, uint64_t inode, const struct version *version);
