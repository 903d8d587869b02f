/* The inside of a journal, for its own files.
 *
 * One thread takes turns (role.c): in each it follows a head (follower.c) or is one (head.c), and
 * only it applies records (mirror.c). Another sends this node's records and pleas (sender.c), to
 * the head's routes (feed.c) or straight to this node's own head. What the head answers ends up in
 * link.c either way. Slower threads do chores (chores.c) and look out for a new head
 * (succession.c, vigil.c).
 *
 * One mutex guards it all. A function marked LOCKED is called with it held; any other takes it. */
#pragma once

#include "common/lock.h"
#include "common/log.h"
#include "metadata/journal/journal.h"
#include "metadata/journal/message.h"

#define LOCKED

/* The mirror, as of its last commit. */
struct mirror {
    struct tip tip;
    struct cluster cluster;
    struct settings settings;
    /* These two lag until the subscribers have run. */
    uint64_t applied;
    struct member self;

    uint64_t rewound; /* as in struct memory */
    int failure;      /* the errno of the last commit, if it failed */
};

/* This node's end of its session with the head. */
struct link {
    uint64_t session; /* 0 for none */
    struct contact head;
    bool sending;   /* the sender is using the turn's cancellation */
    uint32_t rings; /* how many rings of the outbox's bell were this process's own */
    enum wish wish;
    bool hurry;         /* nothing in the outbox may linger */
    int outbox_failure; /* the errno of the last read, if it failed */
    struct tenancy tenancy;
    int64_t heard_at, answered;
    int refusal; /* the head's */
    uint64_t published;
    GQueue marks; /* struct mark: own records that are applied and not yet published */
    uint64_t published_sequence[STREAM_COUNT];
};

/* The replicator's records that the mirror lacks, oldest first. */
struct submissions {
    GQueue sent, unsent;
    size_t bytes;
    uint64_t next_sequence;
};

/* The head's end of a member's session. */
struct seat {
    uint64_t session;
    GCond has_news;
    struct news news;  /* all but its records */
    bool fresh;        /* the news has changed since it was sent */
    uint64_t authored; /* it waits for no publication beyond this position */
    int64_t heard_at;
};

struct head {
    uint64_t term; /* 0 while this node is not the head */
    struct lessor lessor;
    GPtrArray *seats; /* by member id less 1. They outlive the term, as their feeds may */
    GCond has_work;
    GByteArray *queue;      /* a batch of any length, waiting to be committed */
    uint64_t last_position; /* that of the queue's last record */
    uint64_t last_session;
    bool elected;
    /* No other head can be elected before this. Without etcd it moves on for as long as the head
     * runs: one that stood still may have been replaced, and must ask before it goes on. */
    struct deadline authority;
};

struct journal {
    struct journal_setup setup;
    uint32_t self;
    GArray *subscribers;
    GPtrArray *threads;

    GMutex mutex;
    GCond changed;             /* at every commit and all news */
    GCond roused;              /* only when a turn or a session begins or ends, or should */
    bool leaving, stopping;    /* the two steps of journal_stop() */
    bool removed;              /* a peer has refused this node for good */
    bool aspiring;             /* it is about to be the head */
    struct cancellation *turn; /* ends the present turn; NULL between two */
    struct cancellation *stop;
    uint64_t forced_term;         /* that of a promotion which is to do without etcd */
    struct deadline next_renewal; /* of the certificate, at the earliest; the scout's own */
    struct allegiance allegiance;
    struct error trouble; /* why the last turn ended, until a session begins */

    struct mirror mirror;
    struct link link;
    struct submissions submissions;
    struct head head;
    struct election *election;
};

struct subscriber {
    journal_subscriber *notify;
    void *context;
};

/* journal.c */

/* Waits until the deadline, or until roused. False if the journal is stopping. */
LOCKED bool journal_pause(struct journal *journal, struct deadline deadline);

/* Likewise, but only stopping cuts it short. */
bool journal_sleep(struct journal *journal, int64_t duration);

/* Waits for one change. Returns 0, -ESHUTDOWN, -EKEYREVOKED, or -ETIMEDOUT with what stands in the
 * way. */
LOCKED int journal_await(struct journal *journal, struct deadline deadline, struct error *error);

/* How long a head may be silent. */
LOCKED int64_t journal_patience(const struct journal *journal);

/* status.c */

/* The address is empty if the member is unknown or removed. */
struct contact journal_contact(struct journal *journal, uint32_t member);
LOCKED void journal_describe_trouble(const struct journal *journal, char *text, size_t size);

/* The head's struct journal_lag for each member, or NULL if it does not answer. */
GArray *status_ask_lags(struct journal *journal);
void status_add_routes(struct journal *journal);

/* mirror.c: only the role's thread may call these three, or anyone before it starts. */

int mirror_commit(struct journal *journal, struct slice batch, struct error *error);
int mirror_reload(struct journal *journal, struct error *error);
int mirror_load_pending(struct journal *journal, struct error *error);

/* Saves the allegiance, and the rest of struct memory. */
int mirror_remember(struct journal *journal, struct error *error);

/* Keeps some of the disk aside, which a commit that finds it full may use. */
void mirror_reserve_space(struct journal *journal);

/* catch_up.c */

/* Takes a member's journal for this node's own: by records if it can, else by snapshot. */
int catch_up_with(struct journal *journal, const struct contact *source, struct error *error);
int catch_up_by_snapshot(struct journal *journal, const struct contact *source,
                         struct error *error);
int catch_up_mark_rewound(const char *directory, struct error *error);
void catch_up_add_routes(struct journal *journal);

/* link.c */

LOCKED void link_open(struct journal *journal, const struct contact *head, uint64_t session);
LOCKED void link_hear(struct journal *journal, const struct news *news);

/* This node's records so far lie at or before `position`. */
LOCKED void link_mark(struct journal *journal, uint64_t position);

/* Brings the vitals up to date, and wakes whoever waits. */
LOCKED void link_update(struct journal *journal);
LOCKED void link_wake_sender(struct journal *journal);
LOCKED void link_set_wish(struct journal *journal, enum wish wish);
LOCKED void link_give_up_lease(struct journal *journal);
LOCKED bool link_is_connected(const struct journal *journal);

/* submit.c */

LOCKED void submissions_drop_applied(struct journal *journal);
LOCKED void submissions_send_again(struct submissions *submissions);

/* Adds unsent records to `batch` while it is under `room` bytes. Returns the last one's sequence,
 * or 0. */
LOCKED uint64_t submissions_take(struct submissions *submissions, GByteArray *batch, size_t room);
void submissions_clear(struct submissions *submissions);

/* The sequence of the outbox's last record, or `after` if that is more. */
uint64_t last_in_outbox(const char *outbox, uint64_t after);

/* sender.c, chores.c, role.c: the threads. */

void *sender_run(void *journal);
void *chores_run(void *journal);
void *role_run(void *journal);

/* Ends the present turn, and with it the session. */
LOCKED void role_interrupt(struct journal *journal);

/* Returns -EKEYREVOKED. A turn that ends with it is the last to do anything. */
int role_removed(struct error *error);

#define PROMOTION_LEAP 1024

struct contact role_known_head(struct journal *journal);
uint64_t role_promoted_term(uint64_t term, uint32_t member);

/* For the rest of the turn, mirrors that ask to follow are kept waiting rather than sent away. */
void role_aspire(struct journal *journal);

/* Greets every member, and takes the longest journal. -ECANCELED if one knows a newer head. */
int role_gather(struct journal *journal, struct error *error);

/* follower.c: one turn. */
int follow(struct journal *journal, const struct contact *head, struct error *error);

/* head.c */

struct mandate {
    bool elected;     /* through etcd, where each batch must go first */
    bool drop_etcd;   /* its first batch turns the setting off */
    uint32_t deposed; /* a member that is known to hold no lease, or NO_NODE */
};

/* One turn. */
int head_serve(struct journal *journal, const struct mandate *mandate, struct error *error);
void head_init(struct head *head);
void head_clear(struct head *head);

/* NULL if the member is unknown, or this node is not the head. */
LOCKED struct seat *head_seat(struct journal *journal, uint32_t member);
LOCKED uint64_t head_connect(struct journal *journal, uint32_t member, uint64_t applied);
int head_hear(struct journal *journal, uint32_t member, const struct dispatch *dispatch,
              struct error *error);
LOCKED void head_wake_feeds(struct head *head);

/* The furthest position that is on another member's disk. */
LOCKED uint64_t head_spread(const struct journal *journal);

/* feed.c */
void feed_add_routes(struct journal *journal);

/* succession.c */

struct hello succession_hello(struct journal *journal);

/* Takes up an allegiance if it is the higher, which ends the turn. Returns whether it was. */
bool succession_consider(struct journal *journal, const struct allegiance *allegiance);

/* Exchanges hellos with one member, or with all but `except`. */
int succession_greet(struct journal *journal, const struct contact *contact, int64_t patience,
                     struct hello *reply, struct error *error);

struct survey {
    unsigned asked, answered;
    struct contact best; /* the member whose journal is the furthest ahead of ours, if any is */
};

struct survey succession_survey(struct journal *journal, uint32_t except, int64_t patience);
void *succession_scout(void *journal);
void succession_add_routes(struct journal *journal);

/* certificate.c */
void certificate_renew_if_due(struct journal *journal);
void certificate_add_routes(struct journal *journal);
