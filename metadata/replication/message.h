/* What the journals of two nodes say to each other, and the frames that carry it in a stream. */
#pragma once

#include "metadata/db/schema.h"
#include "metadata/journal/entries.h"
#include "metadata/replication/lease.h"

#define ROUTE_HELLO "/journal/hello"       /* struct hello, both ways */
#define ROUTE_FOLLOW "/journal/follow"     /* struct hello; a stream of struct append_message */
#define ROUTE_REPORT "/journal/report"     /* a stream of struct report_message; nothing */
#define ROUTE_ENTRIES "/journal/entries"   /* struct hello; a batch */
#define ROUTE_SNAPSHOT "/journal/snapshot" /* nothing; a snapshot */
#define ROUTE_LAGS "/journal/lags"         /* nothing; a run of struct journal_lag */
#define ROUTE_SUM "/journal/sum"           /* a position; the tip and the state's sum there */
#define ROUTE_CHECK "/journal/check"       /* nothing; nothing, if the mirror is sound */
#define ROUTE_TERMS "/journal/terms"       /* a lineage; nothing, or EAGAIN if the head yields */
#define ROUTE_READMIT "/journal/readmit"   /* a profile; nothing */
#define ROUTE_HAND_OVER "/journal/hand-over"
#define ROUTE_CHECK_ETCD "/journal/check-etcd"
#define ROUTE_CERTIFICATE "/journal/certificate"

#define HELLO_LIMIT 512
#define FRAME_LIMIT (BATCH_LIMIT + 1024)

/* A member, and where to find it. */
struct contact {
    uint32_t member;
    char address[sizeof((struct member *)0)->address];
};

/* How far a journal has come. */
struct log_end {
    uint64_t term; /* the last that it has opened */
    struct tip tip;
};

bool log_end_is_ahead(const struct log_end *a, const struct log_end *b);

struct hello {
    struct known_head known_head;
    struct log_end log_end;
};

/* From the head to a mirror. */
struct append_message {
    uint64_t session, term;
    struct slice records; /* the next of the journal */
    uint64_t published;   /* as lease_table_published() has it for this mirror */
    int64_t answered;     /* the stamp of the last lease request heard */
    struct grant grant;   /* of no duration if there is none */
    uint32_t refusal;     /* the errno with which the head fails to commit, or 0 */
};

/* From a node to the head. */
struct report_message {
    uint64_t session;
    struct lease_request request;
    struct slice records; /* its own, to be journaled */
};

extern const struct field *const hello_fields,
    *const append_fields, *const report_fields, *const lag_fields, *const contact_fields;

/* Slices in the message point into `bytes`. Returns 0 or -EPROTO. */
int message_decode(struct slice bytes, const struct field *fields, void *message,
                   struct error *error);

/* A frame is a message behind its length, in four bytes. */
void frame_encode(GByteArray *out, const struct field *fields, const void *message);

/* Adds the next bytes of a stream to `buffer`, and visits each frame that is now whole. Stops at
 * the visitor's first failure, or with -EPROTO at a frame above FRAME_LIMIT. */
typedef int frame_visitor(struct slice frame, void *context, struct error *error);
int frames_feed(GByteArray *buffer, struct slice bytes, frame_visitor *visit, void *context,
                struct error *error);
