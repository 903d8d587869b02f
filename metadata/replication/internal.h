/* The inside of a journal, for its own files.
 *
 * One thread takes turns (role.c): in each it follows a head (follower.c) or is one (head.c), and
 * only it applies records (commit.c). Another sends this node's records and lease requests
 * (sender.c), to the head's routes (head_streams.c) or straight to this node's own head. What the
 * head answers ends up in session.c either way. Slower threads do housekeeping (housekeeping.c) and
 * look out for a new head (discovery.c, keepalive.c).
 *
 * One mutex guards it all. A function that opens with assert_held() is called with it held; any
 * other takes it. */
#pragma once

#include "common/log.h"
#include "common/thread/lock.h"
#include "metadata/replication/journal.h"
#include "metadata/replication/message.h"

#define TWIN_ADVICE                                                                                \
    "if this is a copy of its state directory, stop it, delete the copy, and join as a new node"

/* The mirror, as of its last commit. */
struct mirror {
    struct tip tip;
    struct cluster cluster;
    struct settings settings;
    /* These two lag until the subscribers have run. */
    uint64_t applied;
    struct member self;

    uint64_t rewound, merged; /* as in struct hard_state */
    uint64_t replacements;
    bool merging;
    int failure;              /* the errno of the last commit, if it failed */
    int64_t committing_since; /* 0 between commits */
};

/* This node's end of its session with the head. */
struct session {
    uint64_t id; /* 0 for none */
    struct contact head;
    bool sending;   /* the sender is using the turn's cancellation */
    uint32_t count; /* how many advances of the outbox's eventcount were this process's own */
    enum lease_intent intent;
    bool hurry;         /* nothing in the outbox may linger */
    int outbox_failure; /* the errno of the last read, if it failed */
    struct held_lease held_lease;
    int64_t heard_at, answered;
    int refusal; /* the head's */
    uint64_t published;
    GQueue marks; /* struct mark: own records that are applied and not yet published */
    uint64_t published_sequence[STREAM_COUNT];
    uint64_t told_published; /* to the mount: the shared page is never read back */
};

/* The replicator's records that the mirror lacks, oldest first. */
struct submissions {
    GQueue sent, unsent;
    size_t bytes;
    uint64_t next_sequence;
    unsigned submitters; /* threads that have yet to read how their records fared */
};

/* The role's thread's own. */
struct audit {
    struct outbox_reader *reader;
    uint64_t inherited; /* the outbox's last sequence when this run began */
    uint64_t reported;  /* the last that was lost */
};

/* The head's end of a member's session. */
struct progress {
    uint64_t session;
    GCond has_append;
    struct append_message append; /* all but its records */
    bool fresh;                   /* the append message has changed since it was sent */
    uint64_t authored;            /* it waits for no publication beyond this position */
    int64_t heard_at;
    bool reporting;       /* the member's stream of reports is open */
    int64_t contested_at; /* when another process first asked for this session's place, or 0 */
    int64_t twin_at;      /* when one last did, though this one had been heard since */
};

struct head {
    uint64_t term;         /* 0 while this node is not the head */
    uint64_t last_term_id; /* of the last term in which it was */
    struct lease_table leases;
    GPtrArray *progress; /* by member id less 1. They outlive the term, as their feeds may */
    GCond has_work;
    GByteArray *queue;       /* a batch of any length, waiting to be committed */
    uint64_t first_position; /* of the term */
    uint64_t last_position;  /* that of the queue's last record */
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

    struct mutex mutex;
    GCond changed;             /* at every commit and all append message */
    GCond roused;              /* only when a turn or a session begins or ends, or should */
    bool leaving, stopping;    /* the two steps of journal_stop() */
    bool removed;              /* a peer has refused this node for good */
    bool is_candidate;         /* it is about to be the head */
    struct cancellation *turn; /* ends the present turn; NULL between two */
    struct cancellation *stop;
    int64_t first_refusal, last_refusal; /* of the latest run: see discovery.c */
    uint64_t forced_term;                /* that of a promotion which is to do without etcd */
    struct deadline
        next_renewal;     /* of the certificate, at the earliest; the discovery thread's own */
    struct contact ahead; /* a member that has what this node lost as the head, or NO_NODE */
    struct known_head known_head;
    struct error trouble; /* why the last turn ended, until a session begins */

    struct mirror mirror;
    struct session session;
    struct submissions submissions;
    struct audit audit;
    struct head head;
    struct election *election;
    struct mend *mend;
};

/* The journal that has this part, given a pointer with the name of the field. */
#define journal_of(part) ((struct journal *)((char *)(part)-offsetof(struct journal, part)))

struct subscriber {
    journal_subscriber *notify;
    void *context;
};

/* journal.c */

/* Waits until the deadline, or until roused. False if the journal is stopping. */
bool journal_pause(struct journal *journal, struct deadline deadline);

/* Likewise, but only stopping cuts it short. */
bool journal_sleep(struct journal *journal, int64_t duration);

/* Waits for one change. Returns 0, -ESHUTDOWN, -EKEYREVOKED, or -ETIMEDOUT with what stands in the
 * way. */
int journal_await(struct journal *journal, struct deadline deadline, struct error *error);

/* How long a head may be silent. */
int64_t journal_patience(const struct journal *journal);

/* status.c */

/* The address is empty if the member is unknown or removed. */
struct contact journal_contact(struct journal *journal, uint32_t member);
void journal_describe_trouble(const struct journal *journal, char *text, size_t size);

/* The head's struct journal_lag for each member, or NULL if it does not answer. */
GArray *status_ask_lags(struct journal *journal);
void status_add_routes(struct journal *journal);

/* commit.c: only the role's thread may call these three, or anyone before it starts. */

int mirror_commit(struct journal *journal, struct slice batch, struct error *error);
int mirror_reload(struct journal *journal, struct error *error);
int mirror_load_pending(struct journal *journal, struct error *error);

/* The errno of the last commit if it failed, ETIMEDOUT if the present one hangs, or 0. */
int mirror_failure(const struct journal *journal);

/* Saves the known head, and the rest of struct hard_state. */
int mirror_remember(struct journal *journal, struct error *error);
int mirror_remember_in(struct journal *journal, struct database *database, struct error *error);

/* Keeps some of the disk aside, which a commit that finds it full may use. */
void mirror_reserve_space(struct journal *journal);

/* audit.c: for the role's thread, before the mount can see what the mirror has taken in. */

void audit_init(struct journal *journal);
int audit_batch(struct journal *journal, struct view *view, const struct effects *effects,
                struct error *error);
int audit_snapshot(struct journal *journal, struct error *error);

/* What is sent in place of the damaged records of the mount up to `sequence`. */
struct record audit_placeholder(uint32_t node, uint64_t sequence);

/* catch_up.c */

/* Takes a member's journal for this node's own: by records if it can, else by snapshot. */
int catch_up_with(struct journal *journal, const struct contact *source, struct error *error);
int catch_up_by_snapshot(struct journal *journal, const struct contact *source,
                         struct error *error);
/* Likewise, but returns -ERANGE where it would need a snapshot. */
int catch_up_by_records(struct journal *journal, const struct contact *source, struct error *error);
int catch_up_fetch_snapshot(struct journal *journal, const struct contact *source, const char *path,
                            struct error *error);
void catch_up_add_routes(struct journal *journal);

/* meeting.c */

/* Returns -EAGAIN if it is the head that must take this node's journal. */
int meeting_show_terms(struct journal *journal, const struct contact *head, struct error *error);
int meeting_ask_for_place(struct journal *journal, const struct contact *head, struct error *error);
void meeting_add_routes(struct journal *journal);

/* Whether this node is the head, and a member other than `except` has a session with it. */
bool meeting_is_followed(struct journal *journal, uint32_t except);

/* session.c */

void session_open(struct journal *journal, const struct contact *head, uint64_t id);
void session_hear(struct journal *journal, const struct append_message *append);

/* This node's records so far lie at or before `position`. */
void session_mark(struct journal *journal, uint64_t position);

/* Brings the shared page up to date, and wakes whoever waits. */
void session_update(struct journal *journal);
void session_wake_sender(struct journal *journal);
void session_set_intent(struct journal *journal, enum lease_intent intent);
void session_give_up_lease(struct journal *journal);
bool session_is_connected(const struct journal *journal);

/* submit.c */

/* Each notes which submissions the mirror now has. */
void submissions_find_in_batch(struct journal *journal, struct slice batch);
void submissions_find_in_snapshot(struct journal *journal);

/* Drops those. If the mirror's sequence has passed others, they get new numbers. */
void submissions_drop_applied(struct journal *journal);
void submissions_send_again(struct submissions *submissions);

/* Adds unsent records to `batch` while it is under `room` bytes. Returns the last one's sequence,
 * or 0. */
uint64_t submissions_take(struct submissions *submissions, GByteArray *batch, size_t room);
/* What they say of copies went by the version numbers of a history that has been given up. */
void submissions_void_reports(struct submissions *submissions);
void submissions_clear(struct submissions *submissions);

/* The sequence of the outbox's last record, or `after` if that is more. */
uint64_t last_in_outbox(const char *outbox, uint64_t after);

/* A number of sequences to leave out, which another run from the same state would not choose. */
uint64_t submissions_leap(void);

/* sender.c, housekeeping.c, role.c: the threads. */

void *sender_run(void *journal);
void *housekeeping_run(void *journal);
void *role_run(void *journal);

/* Ends the present turn, and with it the session. */
void role_interrupt(struct journal *journal);

/* Returns -EKEYREVOKED. A turn that ends with it is the last to do anything. */
int role_removed(struct error *error);

struct contact role_known_head(struct journal *journal);
uint64_t role_promoted_term(uint64_t term, uint32_t member);

/* For the rest of the turn, mirrors that ask to follow are kept waiting rather than sent away. */
void role_become_candidate(struct journal *journal);

/* Fails if the head's office is held, at this node's recorded address, by a copy of this node. */
int role_check_alone(struct journal *journal, struct error *error);

/* Greets every member, and takes the longest journal. -ECANCELED if one knows a newer head. */
int role_gather(struct journal *journal, struct error *error);

/* follower.c: one turn. */
int follow(struct journal *journal, const struct contact *head, struct error *error);

/* head.c */

struct leadership {
    bool elected;     /* through etcd, where each batch must go first */
    bool drop_etcd;   /* its first batch turns the setting off */
    bool rolled_back; /* it has just taken a member's journal in place of its own */
    uint32_t deposed; /* a member that is known to hold no lease, or NO_NODE */
};

/* One turn. */
int head_serve(struct journal *journal, const struct leadership *leadership, struct error *error);
void head_init(struct head *head);
void head_clear(struct head *head);

/* NULL if the member is unknown, or this node is not the head. */
struct progress *head_progress(struct journal *journal, uint32_t member);
uint64_t head_connect(struct journal *journal, uint32_t member, uint64_t applied);
int head_hear(struct journal *journal, uint32_t member, const struct report_message *report,
              struct error *error);
void head_wake_feeds(struct head *head);

/* The furthest position that is on another member's disk. */
uint64_t head_spread(const struct journal *journal);

/* head_streams.c */
void head_streams_add_routes(struct journal *journal);

/* discovery.c */

struct hello discovery_hello(struct journal *journal);

/* Takes up a known head if it is the higher, which ends the turn. Returns whether it was. */
bool discovery_consider(struct journal *journal, const struct known_head *known_head);

/* Exchanges hellos with one member, or with all but `except`. */
int discovery_greet(struct journal *journal, const struct contact *contact, int64_t patience,
                    struct hello *reply, struct error *error);

struct survey {
    unsigned asked, answered;
    struct contact best; /* the member whose journal is the furthest ahead of ours, if any is */
};

/* Those that answer, as struct contact. */
GArray *discovery_list_reachable(struct journal *journal, int64_t patience);
struct survey discovery_survey(struct journal *journal, uint32_t except, int64_t patience);
void *discovery_run(void *journal);
void discovery_add_routes(struct journal *journal);

/* certificate.c */
void certificate_renew_if_due(struct journal *journal);
void certificate_add_routes(struct journal *journal);
