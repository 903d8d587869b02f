/* A turn as a mirror: applying the head's stream for as long as it lasts. */
#include "metadata/replication/internal.h"

#include <inttypes.h>

struct follower {
    struct journal *journal;
    const struct contact *head;
    bool welcomed;
    GByteArray *frames;
    GByteArray *records; /* received, and not yet committed */
};

/* Runs when nothing more has arrived, so a mirror with a slower disk than the head's makes fewer,
 * larger commits rather than fall behind. */
static int commit_received(void *context, struct error *error)
{
    struct follower *follower = context;
    if (follower->records->len == 0)
        return 0;
    int status = mirror_commit(follower->journal, slice_of_array(follower->records), error);
    if (status == 0)
        g_byte_array_set_size(follower->records, 0);
    return status;
}

static int hear(struct follower *follower, const struct append_message *append, struct error *error)
{
    struct journal *journal = follower->journal;
    struct known_head offered = {.term = append->term, .head = follower->head->member};
    hold_mutex(&journal->mutex);
    if (cancellation_is_triggered(journal->turn) ||
        known_head_compare(&offered, &journal->known_head) < 0)
        return error_set(error, ECANCELED, "the head has changed");
    if (!follower->welcomed) {
        g_strlcpy(offered.address, follower->head->address, sizeof offered.address);
        journal->known_head = offered;
        follower->welcomed = true;
        session_open(journal, follower->head, append->session);
    }
    session_hear(journal, append);
    return 0;
}

static int on_frame(struct slice frame, void *context, struct error *error)
{
    struct follower *follower = context;
    struct append_message append;
    bool first = !follower->welcomed;
    int status =
        message_decode(frame, append_fields, &append, error) ?: hear(follower, &append, error);
    if (status < 0)
        return status;
    /* A mirror that cannot commit comes back every second. */
    if (first && !follower->journal->mirror.failure)
        log_info("following the head at %s in term %" PRIu64, follower->head->address, append.term);
    g_byte_array_append(follower->records, append.records.data, append.records.length);
    return follower->records->len >= BATCH_TARGET ? commit_received(follower, error) : 0;
}

static int on_bytes(struct slice bytes, void *context, struct error *error)
{
    struct follower *follower = context;
    return frames_feed(follower->frames, bytes, on_frame, follower, error);
}

static int stream(struct journal *journal, const struct contact *head, struct error *error)
{
    g_autoptr(GByteArray) request = g_byte_array_new();
    g_autoptr(GByteArray) frames = g_byte_array_new();
    g_autoptr(GByteArray) records = g_byte_array_new();
    struct follower follower = {
        .journal = journal, .head = head, .frames = frames, .records = records};
    struct hello hello = discovery_hello(journal);
    schema_encode(request, hello_fields, &hello);
    struct http_call call = {.path = ROUTE_FOLLOW,
                             .body = slice_of_array(request),
                             .cancellation = journal->turn,
                             .consume = on_bytes,
                             .drained = commit_received,
                             .context = &follower};
    mutex_lock(&journal->mutex);
    call.patience = journal_patience(journal);
    mutex_unlock(&journal->mutex);
    return http_call(journal->setup.client, head->member, head->address, &call, error)
               ?: error_set(error, ECONNRESET, "%s has ended the session", head->address);
}

int follow(struct journal *journal, const struct contact *head, struct error *error)
{
    if (!head->address[0])
        return error_set(error, EHOSTUNREACH,
                         "no head is known; if no other node has the metadata, 'aspenfs restore' "
                         "a backup");
    int status = stream(journal, head, error);
    if (status == -ERANGE)
        return meeting_show_terms(journal, head, error)
                   ?: catch_up_by_snapshot(journal, head, error);
    if (status == -ESRCH)
        return meeting_ask_for_place(journal, head, error);
    struct hello reply;
    if (status == -ESTALE)
        discovery_greet(journal, head, 5 * SECOND, &reply, NULL);
    return status;
}
