/* Brings pieces of files from peers into the store: for the mount's reads, through the control
 * request `fetch`, and for whoever wants a whole version.
 *
 *   fetch {"inode", "number", "root" (hex), "size", "first", "count"}
 *
 * asks for the manifest of that version and its blocks [first, first + count). The answer is
 * {"done": true} as soon as they are in the store, or within about a second {"done": false,
 * "progress": N}: ask again, and give up if N, a count of bytes, stops changing. It fails with
 * ESTALE if the blocks cannot be had and the file has a newer version, with EIO if no peer has a
 * good copy, and with ENOSPC if no room can be made.
 *
 * No piece is fetched twice at once, nor one that the store has. Any thread may call these. */
#pragma once

#include "common/error.h"
#include "common/version.h"

struct fetcher;

/* Most urgent first. `bandwidth_limit` holds back the last three. */
enum urgency {
    URGENCY_READER,
    URGENCY_SYNC,       /* an fsync waits, or soon may */
    URGENCY_ENDANGERED, /* too few copies exist */
    URGENCY_FLOOR,
    URGENCY_PREDICTION,
    URGENCY_COUNT,
};

/* `status` is 0 once the store has the whole version, which is not yet synced or settled. Else it
 * is -ESTALE, -EIO or -ENOSPC as above, or -ECANCELED. Called once, on a thread of the fetcher,
 * with no lock held. It may call the fetcher, and must not wait for long. */
typedef void fetch_callback(void *context, uint64_t inode, const struct version *version,
                            int status);

/* Returns at once. To want a version again, say more urgently, costs nothing: each caller is called
 * back. `done` may be NULL. Thousands may wait, and small files then travel together. */
void fetcher_want(struct fetcher *fetcher, uint64_t inode, const struct version *version,
                  enum urgency urgency, fetch_callback *done, void *context);

/* Ends what fetcher_want() began for the inode, and its read-ahead. Pieces that are on their way
 * may still be stored. */
void fetcher_cancel(struct fetcher *fetcher, uint64_t inode);

/* Whether anything of the inode is wanted or on its way: a poor choice for eviction. */
bool fetcher_is_busy(struct fetcher *fetcher, uint64_t inode);

/* The bytes that have arrived for the inode since it was last idle, in whole pieces or not. */
uint64_t fetcher_received(struct fetcher *fetcher, uint64_t inode);

struct arrival {
    uint64_t inode;
    struct version version;
    enum urgency urgency;
    uint32_t source; /* the peer that sent it */
    uint64_t bytes;  /* of the pieces just stored */
    bool whole;      /* the store now has all of the version */
    bool relayed;    /* fetched as the gateway, for another node of this site */
};

/* Called like a fetch_callback. Any may be NULL. */
struct fetch_hooks {
    void *context;
    /* The store lacks room for `bytes` more of this file. Returns 0 if it has made some, and the
     * fetcher tries again; else the fetch fails with -ENOSPC. It may shed the file's own blocks. */
    int (*make_room)(void *context, uint64_t inode, uint64_t bytes, enum urgency urgency);
    void (*arrived)(void *context, const struct arrival *arrival);
    /* May reorder `holders`, which come nearest first. */
    void (*order_sources)(void *context, uint32_t *holders, size_t count);
};

/* Copies the hooks. NULL removes them, and waits for the calls that are under way. */
void fetcher_set_hooks(struct fetcher *fetcher, const struct fetch_hooks *hooks);

/* Calls the hook of that name. */
int fetcher_make_room(struct fetcher *fetcher, uint64_t inode, uint64_t bytes,
                      enum urgency urgency);

/* What transfers have shown of the way to a peer. Zero stands for not yet measured. */
struct link_measure {
    double round_trip; /* seconds */
    double throughput; /* bytes a second, from the peer */
    /* Bodies of transfers as they travelled, since the replicator started. */
    uint64_t bytes_received, bytes_sent;
    uint64_t requests; /* made to the peer */
};

struct link_measure fetcher_link(struct fetcher *fetcher, uint32_t node);

/* How many files are wanted or on their way. */
size_t fetcher_backlog(struct fetcher *fetcher);
