/* With the setting `etcd`, the head is whoever holds a key there, and each batch goes to etcd
 * before any mirror. A node can win only with a journal that ends where etcd's does, so nothing
 * that was committed is lost, and a head that has lost the key can commit nothing. */
#pragma once

#include "metadata/replication/etcd/etcd_keys.h"
#include "metadata/replication/internal.h"

#define HEADS_SEPARATORS ", "

/* Guarded by the journal's mutex, but for the boxes, which each belong to one thread. */
struct election {
    struct etcd_keys role_keys, discovery_keys;
    struct fencing_token token; /* all zero unless this node holds the head key */
    uint32_t named;             /* whom the present turn takes etcd to name */
    bool watching;              /* `named` is set */
    struct contact successor;   /* who has asked for the head key */
    struct deadline eager;      /* until then, this node stands without waiting its turn */
    uint64_t appended;          /* a measure of the space that this node has used in etcd */
    struct journal_etcd health;
    GArray *lags; /* as the head last gave them, or NULL */
};

/* election.c */

int election_take_turn(struct journal *journal, struct error *error);

/* On the role's thread, before the batch is committed. After a failure it may be in etcd. */
int election_append(struct journal *journal, uint64_t term, struct slice batch,
                    struct error *error);

/* Asks the head to hand over. Returns -ENODATA if etcd knows nothing of this cluster. */
int election_promote(struct journal *journal, struct deadline deadline, struct error *error);
bool election_settings_differ(const struct settings *a, const struct settings *b);
void election_add_routes(struct journal *journal);

/* Points a box at the etcd of the present settings. False if there is none. */
bool election_prepare(struct journal *journal, struct etcd_keys *keys);

/* keepalive.c */

/* The thread that keeps the head's lease in etcd, and watches the key on the other nodes. */
void *keepalive_run(void *journal);
void keepalive_check_health(struct journal *journal);
void keepalive_add_routes(struct journal *journal);
