/* A cluster's keys in etcd, under /aspenfs/CLUSTER/:
 *
 *   head     who is the head. It goes when that node's etcd lease ends.
 *   tip      the end of the journal. It moves only in a transaction that checks `head`.
 *   tail/N   the batch that ends at position N, until enough mirrors have it.
 *
 * Every write is safe to repeat, since etcd may have carried out one that timed out. */
#pragma once

#include "common/deadline.h"
#include "common/net/etcd.h"
#include "common/net/http.h"
#include "common/node/settings.h"
#include "metadata/replication/message.h"

/* For one thread. */
struct etcd_keys {
    struct etcd *etcd;
    char prefix[48];
};

void etcd_keys_configure(struct etcd_keys *keys, const struct settings *settings,
                         struct checksum cluster);
void etcd_keys_clear(struct etcd_keys *keys);

struct etcd_head {
    struct contact head; /* NO_NODE if the head key is vacant */
    struct log_end log_end;
    int64_t head_revision, tip_revision; /* 0 for a key that is missing */
};

int etcd_keys_read(struct etcd_keys *keys, struct etcd_head *seen, struct error *error);

/* What holding the head key rests on. */
struct fencing_token {
    int64_t lease, revision;
    struct deadline expiry; /* the lease lasts at least until then */
};

/* Takes the head key if neither key has changed since `seen`; else -EAGAIN. With a `seed`, the tip
 * is set to it and the tail is emptied. */
int etcd_keys_win(struct etcd_keys *keys, const struct etcd_head *seen, const struct contact *self,
                  const struct log_end *seed, struct fencing_token *token, struct error *error);

/* These two fail with -ESTALE if the head key has been lost. */
int etcd_keys_renew(struct etcd_keys *keys, struct fencing_token *token, struct error *error);
int etcd_keys_append(struct etcd_keys *keys, const struct fencing_token *token,
                     const struct log_end *before, const struct log_end *after, struct slice batch,
                     struct error *error);

/* Leaves the head key to `successor`, or vacant if that is NULL. With `erase`, deletes every
 * key. */
void etcd_keys_resign(struct etcd_keys *keys, const struct fencing_token *token,
                      const struct contact *successor, bool erase);

/* Appends to `batch` some of the records that follow `tip`, or none at the end of the tail.
 * Returns -ERANGE if the tail does not go on from there. */
int etcd_keys_read_tail(struct etcd_keys *keys, struct tip tip, GByteArray *batch,
                        struct error *error);

/* Deletes the tail up to a position. Only compacting gives its space back. */
int etcd_keys_trim(struct etcd_keys *keys, uint64_t position, bool compact, struct error *error);
