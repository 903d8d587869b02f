/* The head's two streams with each mirror: append message down, and dispatches up. */
#include "metadata/replication/internal.h"

#define OFFICE_WAIT (2 * SECOND)
#define SILENT_PATIENCES 4
/* For the end of a member's last connection to be noticed. */
#define HANG_UP_WAIT (300 * MILLISECOND)

struct feed {
    struct journal *journal;
    struct http_exchange *exchange;
    uint32_t member;
    uint64_t session;
    struct tip sent;
    GByteArray *buffer;
};

static struct feed *feed_new(struct journal *journal, struct http_exchange *exchange)
{
    struct feed feed = {.journal = journal,
                        .exchange = exchange,
                        .member = exchange->caller.member,
                        .buffer = g_byte_array_new()};
    return g_memdup2(&feed, sizeof feed);
}

static void feed_free(void *pointer)
{
    struct feed *feed = pointer;
    g_byte_array_unref(feed->buffer);
    g_free(feed);
}

/* Waits for append message, and gives the journal's last position. False once the session is
 * over. */
static bool await_append(struct feed *feed, struct append_message *append, uint64_t *last)
{
    struct journal *journal = feed->journal;
    hold_mutex(&journal->mutex);
    for (struct progress *progress;
         (progress = head_progress(journal, feed->member)) && progress->session == feed->session;) {
        /* Even with append message to send: a mirror that hears it cannot tell that it goes
         * unheard. */
        int64_t patience = journal_patience(journal);
        if (clock_now() - progress->heard_at > SILENT_PATIENCES * patience)
            break;
        *last = journal->mirror.tip.position;
        if (progress->fresh || *last > feed->sent.position) {
            *append = progress->append;
            progress->append.grant = (struct grant){0};
            progress->fresh = false;
            return true;
        }
        if (!mutex_wait_until(&journal->mutex, &progress->has_append, deadline_in(patience)) &&
            http_exchange_abandoned(feed->exchange))
            break;
    }
    return false;
}

static int produce_append(GByteArray *out, void *context)
{
    struct feed *feed = context;
    struct append_message append;
    uint64_t last;
    if (!await_append(feed, &append, &last))
        return 0;
    g_byte_array_set_size(feed->buffer, 0);
    if (last > feed->sent.position) {
        auto_view struct view view = view_read(feed->journal->setup.database);
        if (!entries_contain(&view, feed->sent))
            return 0;
        entries_read(&view, &feed->sent, last, feed->buffer);
    }
    append.records = slice_of_array(feed->buffer);
    frame_encode(out, append_fields, &append);
    return 1;
}

static bool is_in_session(struct journal *journal, uint32_t member)
{
    const struct progress *progress = head_progress(journal, member);
    return progress && progress->session && progress->reporting &&
           clock_now() - progress->heard_at < journal_patience(journal);
}

/* A member ends one session before it asks for the next. So if the last goes on, there are two of
 * it, and the newcomer is refused. */
static int check_alone(struct journal *journal, uint32_t member, struct error *error)
{
    for (struct deadline deadline = deadline_in(HANG_UP_WAIT); is_in_session(journal, member);) {
        if (!deadline_passed(deadline) && journal_pause(journal, deadline))
            continue;
        struct progress *progress = head_progress(journal, member);
        progress->contested_at = progress->contested_at ?: clock_now();
        if (progress->heard_at > progress->contested_at + SECOND)
            progress->twin_at = clock_now();
        return error_set(error, EADDRINUSE,
                         "two nodes have this one's identity, and the other is connected to the "
                         "head; " TWIN_ADVICE);
    }
    return 0;
}

static int open_session(struct feed *feed, struct error *error)
{
    struct journal *journal = feed->journal;
    struct deadline deadline = deadline_in(OFFICE_WAIT);
    hold_mutex(&journal->mutex);
    while (journal->is_candidate && !journal->head.term && !deadline_passed(deadline) &&
           journal_pause(journal, deadline))
        continue;
    int status = feed->member == journal->self ? 0 : check_alone(journal, feed->member, error);
    if (status < 0)
        return status;
    if (!journal->head.term || feed->member == journal->self)
        return error_set(error, ESTALE, "the node that was the head no longer is, or not yet");
    auto_view struct view view = view_read(journal->setup.database);
    struct member member;
    if (!member_get(&view, feed->member, &member) || member.flags & MEMBER_UNKNOWN)
        return error_set(error, view.status ? EIO : ESRCH, "the head does not know this node");
    if (!head_progress(journal, feed->member))
        return error_set(error, EAGAIN, "the head is still admitting this node");
    if (!entries_contain(&view, feed->sent))
        return view.status ? error_set(error, EBUSY, "that node cannot read its metadata")
                           : error_set(error, ERANGE, "this mirror needs a snapshot");
    feed->session = head_connect(journal, feed->member, feed->sent.position);
    head_wake_feeds(&journal->head);
    return 0;
}

static int serve_follow(struct http_exchange *exchange, void *context, struct error *error)
{
    struct hello hello;
    int status = message_decode(exchange->body, hello_fields, &hello, error);
    if (status < 0)
        return status;
    if (discovery_consider(context, &hello.known_head))
        return error_set(error, ESTALE, "the node that was the head no longer is");
    struct feed *feed = feed_new(context, exchange);
    feed->sent = hello.log_end.tip;
    http_exchange_stream(exchange, produce_append, feed, feed_free);
    return open_session(feed, error);
}

static int on_report(struct slice frame, void *context, struct error *error)
{
    struct feed *feed = context;
    struct report_message report;
    int status = message_decode(frame, report_fields, &report, error);
    if (status < 0)
        return status;
    feed->session = report.session;
    return head_hear(feed->journal, feed->member, &report, error);
}

static void end_reports(void *context)
{
    struct feed *feed = context;
    struct journal *journal = feed->journal;
    hold_mutex(&journal->mutex);
    struct progress *progress = head_progress(journal, feed->member);
    if (progress && progress->session == feed->session) {
        progress->reporting = false;
        g_cond_broadcast(&journal->roused);
    }
    feed_free(feed);
}

static int on_bytes(struct slice bytes, void *context, struct error *error)
{
    struct feed *feed = context;
    return frames_feed(feed->buffer, bytes, on_report, feed, error);
}

static int serve_report(struct http_exchange *exchange, void *context,
                        struct error *error G_GNUC_UNUSED)
{
    http_exchange_consume(exchange, on_bytes, feed_new(context, exchange), end_reports);
    return 0;
}

void head_streams_add_routes(struct journal *journal)
{
    struct http_server *server = journal->setup.server;
    http_server_route(server, &(struct http_route){.path = ROUTE_FOLLOW,
                                                   .body_limit = HELLO_LIMIT,
                                                   .handle = serve_follow,
                                                   .context = journal});
    http_server_route(server, &(struct http_route){.path = ROUTE_REPORT,
                                                   .streamed_request = true,
                                                   .handle = serve_report,
                                                   .context = journal});
}
