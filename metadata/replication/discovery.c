/* Agreeing on who is head. Two nodes that exchange hellos both leave with the newer of the
 * heads that they know, so word of a new head spreads, and an old one steps down as soon as it
 * meets any node that has heard. */
#include "common/thread/fan_out.h"
#include "metadata/replication/etcd/election.h"
#include "metadata/replication/mend/mend.h"

#define TURN_WAIT (3 * SECOND)
#define DISCOVERY_PAUSE (2 * SECOND)
#define DISCOVERY_PATIENCE (2 * SECOND)
#define GREETER_LIMIT 32
#define REFUSAL_PATIENCE (30 * SECOND)

struct hello discovery_hello(struct journal *journal)
{
    mutex_lock(&journal->mutex);
    struct hello hello = {journal->known_head, {journal->mirror.cluster.term, journal->mirror.tip}};
    mutex_unlock(&journal->mutex);
    if (journal->setup.shared_page->loading)
        hello = (struct hello){.known_head = hello.known_head};
    if (hello.known_head.head == journal->self || !hello.known_head.address[0]) {
        struct contact head = journal_contact(journal, hello.known_head.head);
        g_strlcpy(hello.known_head.address, head.address, sizeof head.address);
    }
    return hello;
}

bool discovery_consider(struct journal *journal, const struct known_head *known_head)
{
    mutex_lock(&journal->mutex);
    /* Term 0 is only a new node's guess at whom to ask. */
    bool higher = known_head->term > 0 && known_head_compare(known_head, &journal->known_head) > 0;
    /* A guess that was right has led to the head already, and perhaps far into its snapshot. */
    bool guessed = journal->known_head.term == 0 && journal->known_head.head == known_head->head &&
                   known_head->head != journal->self;
    if (higher)
        journal->known_head = *known_head;
    if (higher && !guessed)
        role_interrupt(journal);
    mutex_unlock(&journal->mutex);
    struct error error;
    if (higher && mirror_remember(journal, &error) < 0)
        log_error("cannot note the new head: %s", error.message);
    return higher;
}

/* The head itself knows its address best, and its call is a reason to try it again at once. */
static void heed_head(struct journal *journal, const struct known_head *known_head)
{
    hold_mutex(&journal->mutex);
    if (known_head_compare(known_head, &journal->known_head) != 0 || journal->session.id)
        return;
    journal->known_head = *known_head;
    g_cond_broadcast(&journal->roused);
}

static int serve_hello(struct http_exchange *exchange, void *context, struct error *error)
{
    struct journal *journal = context;
    struct hello hello;
    int status = message_decode(exchange->body, hello_fields, &hello, error);
    if (status < 0)
        return status;
    discovery_consider(journal, &hello.known_head);
    if (hello.known_head.head == exchange->caller.member)
        heed_head(journal, &hello.known_head);

    /* A turn that is ending may still commit, and a new head must learn the tip after that. */
    struct deadline deadline = deadline_in(TURN_WAIT);
    mutex_lock(&journal->mutex);
    while (journal->turn && cancellation_is_triggered(journal->turn) &&
           !deadline_passed(deadline) && journal_pause(journal, deadline))
        continue;
    mutex_unlock(&journal->mutex);
    hello = discovery_hello(journal);
    schema_encode(exchange->reply, hello_fields, &hello);
    return 0;
}

void discovery_add_routes(struct journal *journal)
{
    http_server_route(journal->setup.server, &(struct http_route){.path = ROUTE_HELLO,
                                                                  .body_limit = HELLO_LIMIT,
                                                                  .handle = serve_hello,
                                                                  .context = journal});
}

/* A peer says that this node has been removed. That may be so only in a history that is about to be
 * given up, so a head leaves its followers time to tell the peer of the newer term. */
static void heed_refusal(struct journal *journal)
{
    hold_mutex(&journal->mutex);
    int64_t now = clock_now();
    if (!journal->last_refusal || now - journal->last_refusal > REFUSAL_PATIENCE)
        journal->first_refusal = now;
    journal->last_refusal = now;
    if (meeting_is_followed(journal, NO_NODE) && now - journal->first_refusal < REFUSAL_PATIENCE)
        return;
    journal->removed = true;
    role_interrupt(journal);
}

int discovery_greet(struct journal *journal, const struct contact *contact, int64_t patience,
                    struct hello *reply, struct error *error)
{
    g_autoptr(GByteArray) request = g_byte_array_new();
    g_autoptr(GByteArray) answer = g_byte_array_new();
    struct hello hello = discovery_hello(journal);
    schema_encode(request, hello_fields, &hello);
    struct http_call call = {.path = ROUTE_HELLO,
                             .body = slice_of_array(request),
                             .deadline = deadline_in(patience),
                             .cancellation = journal->stop,
                             .reply = answer,
                             .reply_limit = HELLO_LIMIT};
    int status = http_call(journal->setup.client, contact->member, contact->address, &call, error)
                     ?: message_decode(slice_of_array(answer), hello_fields, reply, error);
    if (status == 0)
        discovery_consider(journal, &reply->known_head);
    if (status == -EKEYREVOKED)
        heed_refusal(journal);
    return status;
}

struct greeting {
    struct contact contact;
    int64_t patience;
    int status;
    struct hello reply;
};

static void greet(void *task, void *journal)
{
    struct greeting *greeting = task;
    greeting->status =
        discovery_greet(journal, &greeting->contact, greeting->patience, &greeting->reply, NULL);
}

/* A node that has lost its mirror may be unknown to the head, which would then never greet it. */
static GArray *list_greetings(struct journal *journal, uint32_t except, int64_t patience)
{
    struct view view = view_read(journal->setup.database);
    bool has_mirror = member_get(&view, journal->self, &(struct member){0});
    g_autoptr(GArray) peers = has_mirror ? list_peers(journal, &view) : NULL;
    view_end(&view);
    peers = peers ?: peers_file_recall(journal);

    GArray *greetings = g_array_new(false, false, sizeof(struct greeting));
    for (unsigned i = 0; i < peers->len; i++) {
        struct greeting greeting = {.contact = g_array_index(peers, struct contact, i),
                                    .patience = patience};
        if (greeting.contact.member != except && greeting.contact.address[0])
            g_array_append_val(greetings, greeting);
    }
    return greetings;
}

static void greet_all(struct journal *journal, GArray *greetings)
{
    fan_out_run(&(struct fan_out){greetings->data, greetings->len, sizeof(struct greeting), greet,
                                  journal, .width = GREETER_LIMIT});
}

GArray *discovery_list_reachable(struct journal *journal, int64_t patience)
{
    g_autoptr(GArray) greetings = list_greetings(journal, NO_NODE, patience);
    greet_all(journal, greetings);
    GArray *contacts = g_array_new(false, false, sizeof(struct contact));
    for (unsigned i = 0; i < greetings->len; i++) {
        const struct greeting *greeting = &g_array_index(greetings, struct greeting, i);
        if (greeting->status == 0)
            g_array_append_val(contacts, greeting->contact);
    }
    return contacts;
}

struct survey discovery_survey(struct journal *journal, uint32_t except, int64_t patience)
{
    g_autoptr(GArray) greetings = list_greetings(journal, except, patience);
    greet_all(journal, greetings);
    struct survey survey = {.asked = greetings->len};
    struct hello best = discovery_hello(journal);
    for (unsigned i = 0; i < greetings->len; i++) {
        const struct greeting *greeting = &g_array_index(greetings, struct greeting, i);
        survey.answered += greeting->status == 0;
        if (greeting->status == 0 && log_end_is_ahead(&greeting->reply.log_end, &best.log_end)) {
            best = greeting->reply;
            survey.best = greeting->contact;
        }
    }
    return survey;
}

/* A head greets the members that are silent, since they may follow another. A node with no head
 * greets them all. */
static bool is_worth_greeting(struct journal *journal, uint32_t member)
{
    assert_held(&journal->mutex);
    struct progress *progress = head_progress(journal, member);
    if (progress)
        return !progress->session || clock_now() - progress->heard_at > journal_patience(journal);
    return !journal->session.id && !journal->removed;
}

static void look_for_head(struct journal *journal)
{
    g_autoptr(GArray) greetings = list_greetings(journal, NO_NODE, DISCOVERY_PATIENCE);
    mutex_lock(&journal->mutex);
    for (unsigned i = greetings->len; i-- > 0;)
        if (!is_worth_greeting(journal,
                               g_array_index(greetings, struct greeting, i).contact.member))
            g_array_remove_index_fast(greetings, i);
    mutex_unlock(&journal->mutex);
    greet_all(journal, greetings);
}

void *discovery_run(void *context)
{
    struct journal *journal = context;
    while (journal_sleep(journal, DISCOVERY_PAUSE)) {
        look_for_head(journal);
        keepalive_check_health(journal);
        certificate_renew_if_due(journal);
    }
    return NULL;
}
