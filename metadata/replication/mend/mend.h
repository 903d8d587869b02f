/* Looking after this node's own mirror, for the journal's files.
 *
 * A read that fails its check condemns the mirror, and from then on the journal's turns go to
 * mend.c, which has a new one built beside it (rebuild.c) and swaps the two. A mirror that is sound
 * in itself may still differ from the others (compare.c), and a sound record may still crash the
 * code that applies it (poison.c). */
#pragma once

#include "metadata/replication/internal.h"

/* The record that crashed the last run. */
struct poison {
    uint64_t position; /* 0 if none did */
    uint64_t fingerprint;
    int signal;
    bool to_be_skipped;
    char description[96]; /* once it has come again */
};

/* Guarded by the journal's mutex. */
struct mend {
    struct contact majority; /* one of those whose mirrors outvoted this one, or no member */
    struct error dispute;    /* with mirrors that could not outvote it */
    struct error obstacle;   /* why the last try to mend failed */
    bool is_mending;         /* the present turn is for that */
    bool has_lost_rows;      /* so there is no use in copying them */
    unsigned count;          /* of mends in this run */
    int64_t check_time;      /* as in struct mirror_health */
    struct poison poison;
};

/* mend.c */

/* Checks the whole mirror. One from release 0.1.0, or one that needs nobody's help, is rebuilt at
 * once. One that stays condemned is no failure. */
int mend_open(struct journal *journal, struct error *error);
int mend_take_turn(struct journal *journal, struct error *error);

/* Ends a turn that the mirror can no longer serve. Call it now and then. */
void mend_watch(struct journal *journal);

/* False if the mirror is in order. The mutex is held. */
bool mend_describe_trouble(const struct journal *journal, char *text, size_t size);

/* rebuild.c: each makes a closed mirror in `directory`, with no hard state. */

/* From the mirror's own rows. Returns -EUCLEAN unless the state is whole. If only the journal is
 * damaged, the copy's starts at `tip`, unless that is 0. */
int rebuild_from_rows(struct database *damaged, struct tip tip, const char *directory,
                      struct error *error);

/* From a snapshot, and then from whatever the damaged mirror's journal has beyond it. */
int rebuild_from_snapshot(struct database *damaged, int fd, const char *directory,
                          struct tip *reached, struct error *error);

/* Whether the damaged mirror's journal has, and can read, all from `from` to `to`. */
bool rebuild_can_replay(struct database *damaged, struct tip from, struct tip to);

/* peers_file.c: whom to ask, kept outside the mirror for when that cannot be read. */

/* The other members as struct contact, in the order of their ids. */
GArray *list_peers(struct journal *journal, struct view *view);
void peers_file_save(struct journal *journal, const GArray *peers);
GArray *peers_file_recall(struct journal *journal);

/* False if the bytes are no whole list. */
bool peers_file_decode(struct slice bytes, GArray *peers);

/* compare.c */

/* A node's answer to ROUTE_SUM. */
struct ballot {
    struct tip tip;
    uint64_t sum;
};

extern const struct field *const ballot_fields;

/* Whether the peer answers that its journal passes through `tip`. */
bool compare_has_tip(struct journal *journal, const struct contact *peer, struct tip tip);
void compare_add_routes(struct journal *journal);

/* poison.c */

/* Reads what the last run left in the shared page. A damaged mirror explains any crash. */
void poison_recall(struct journal *journal, bool blame_mirror);

/* entries_apply(), with a note of each record for the next run. Returns -ENOTRECOVERABLE at the one
 * that crashed the last run. */
int poison_apply(struct journal *journal, struct view *view, struct slice batch,
                 struct effects *effects, struct error *error);

/* The mutex is held. */
void poison_describe(const struct journal *journal, char *text, size_t size);
