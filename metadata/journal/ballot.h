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
#include "metadata/journal/message.h"

/* For one thread. */
struct ballot_box {
    struct etcd *etcd;
    char prefix[48];
};

void ballot_box_configure(struct ballot_box *box, const struct settings *settings,
                          struct checksum cluster);
void ballot_box_clear(struct ballot_box *box);

struct ballot {
    struct contact head; /* NO_NODE if the office is vacant */
    struct standing standing;
    int64_t head_revision, tip_revision; /* 0 for a key that is missing */
};

int ballot_read(struct ballot_box *box, struct ballot *ballot, struct error *error);

/* What holding the office rests on. */
struct seal {
    int64_t lease, revision;
    struct deadline expiry; /* the lease lasts at least until then */
};

/* Takes the office if neither key has changed since `seen`; else -EAGAIN. With a `seed`, the tip is
 * set to it and the tail is emptied. */
int ballot_win(struct ballot_box *box, const struct ballot *seen, const struct contact *self,
               const struct standing *seed, struct seal *seal, struct error *error);

/* These two fail with -ESTALE if the office has been lost. */
int ballot_renew(struct ballot_box *box, struct seal *seal, struct error *error);
int ballot_append(struct ballot_box *box, const struct seal *seal, const struct standing *before,
                  const struct standing *after, struct slice batch, struct error *error);

/* Leaves the office to `successor`, or vacant if that is NULL. With `erase`, deletes every key. */
void ballot_resign(struct ballot_box *box, const struct seal *seal, const struct contact *successor,
                   bool erase);

/* Appends to `batch` some of the records that follow `tip`, or none at the end of the tail.
 * Returns -ERANGE if the tail does not go on from there. */
int ballot_read_tail(struct ballot_box *box, struct tip tip, GByteArray *batch,
                     struct error *error);

/* Deletes the tail up to a position. Only compacting gives its space back. */
int ballot_trim(struct ballot_box *box, uint64_t position, bool compact, struct error *error);
