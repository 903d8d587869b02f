/* A simulated cluster around the real decisions: leases (lease.c), when to claim and let go
 * (claim_policy.c), and what claims, tokens and fences allow (record_try() and record_apply()).
 *
 * Messages are lost, late, repeated and out of order. Nodes and the head freeze, restart and are
 * cut off, and each clock has its own origin and speed. All the while:
 *
 *   - a node with a lease has every record that anybody was told is published;
 *   - no two nodes believe that they may write one file;
 *   - a write takes effect once, and every later read sees it, unless its writer was fenced with
 *     it unsent. It is then kept, if need be as a conflict.
 *
 * Once the faults end, all must finish their work and agree. SEEDS=N runs another number of seeds.
 */
#include <glib/gstdio.h>
#include <stdlib.h>
#include <string.h>

#include "common/deadline.h"
#include "fs/journal/claim_policy.h"
#include "metadata/apply.h"
#include "metadata/db/layer.h"
#include "metadata/replication/lease.h"
#include "metadata/tables/delegations.h"
#include "tests/unit/unit.h"

#define NODES 3
#define FILES 2
#define HEAD 0 /* as an address. Its records are written in the name of member 1 */
#define LEASE SECOND
#define STORMY_TIME (8 * SECOND)
#define CALMING_TIME (20 * SECOND)
#define DIRECTORY_OF(file) (UINT64_C(100) + (file))
#define INODE_OF(file) (UINT64_C(200) + (file))

/* Ends the test, with the seed that repeats it. */
#define PROMISE(world, condition)                                                                  \
    do {                                                                                           \
        if (!(condition))                                                                          \
            fail_msg("seed %u, at %.3f s: %s", (world)->seed, (double)(world)->now / SECOND,       \
                     #condition);                                                                  \
    } while (0)

/* A state machine, in memory. */
struct mirror {
    struct layer *state;
    uint64_t position;
};

struct machine {
    int64_t origin, drift; /* in parts per thousand */
    int64_t frozen_until, cut_until;
    struct mirror mirror;
};

struct write {
    uint32_t node;
    unsigned file;
    uint64_t sequence, number, fences;
    bool returned, applied;
    bool certain; /* it was applied without being in doubt */
};

/* A file as one node sees it. What is missing is zero. */
struct rights {
    struct inode file;
    struct token token;
    struct claim claim;        /* that covers it */
    struct claim parent_claim; /* the same, unless a token takes the file out */
};

struct node {
    uint32_t id;
    uint64_t session;
    int64_t heard_at, renew_at;
    enum lease_intent intent;
    struct held_lease held_lease;
    struct member self;
    GArray *outbox;    /* struct record, by sequence less 1 */
    GArray *positions; /* uint64_t: where the mirror has each of those */
    uint64_t published_position, published, sent, acknowledged;
    uint64_t fences, gate;
    struct claim_policy *claims;
    struct rights rights[FILES];
    uint64_t looked_at; /* they are worked out anew only when the mirror or the outbox grows */

    enum {
        IDLE,
        READING,
        WRITING,
        CLOSING
    } task;
    unsigned file, write;
    uint64_t awaited; /* the task goes on once this sequence is published */
};

struct progress {
    uint64_t session, sent, published;
};

struct message {
    int64_t due;
    uint32_t from, to;
    uint64_t session; /* 0 asks for one */
    struct lease_request request;
    uint64_t first, last; /* sequences of a node's outbox, or the end of the head's journal */
    uint64_t published;
    struct grant grant;
};

struct totals {
    unsigned reads, claimed_writes, token_writes, recalls, hand_overs, fences, conflict_copies,
        repeats, held_back;
};

struct world {
    unsigned seed;
    GRand *chance;
    int64_t now;
    bool stormy;
    int loss;              /* in percent */
    struct view *bedrock;  /* of an empty database */
    struct layer *scratch; /* for one view at a time */
    struct effects effects;
    struct machine machines[1 + NODES];
    struct node nodes[1 + NODES];
    GArray *messages, *writes;
    uint64_t published; /* the most that anybody has been told */

    /* The head. */
    GArray *journal, *queue; /* struct record */
    struct lease_table leases;
    struct progress progress[1 + NODES];
    uint64_t sessions;

    struct totals *totals;
};

static bool happens(struct world *world, int percent)
{
    return g_rand_int_range(world->chance, 0, 100) < percent;
}

static int64_t up_to(struct world *world, int64_t most)
{
    return (int64_t)g_rand_double_range(world->chance, 0, (double)most);
}

static int64_t time_at(const struct world *world, uint32_t address)
{
    const struct machine *machine = &world->machines[address];
    return machine->origin + world->now + world->now * machine->drift / 1000;
}

static struct view view_of(const struct world *world, uint32_t address)
{
    struct view view = *world->bedrock;
    view.scratch = world->machines[address].mirror.state;
    return view;
}

static int apply(struct world *world, uint32_t address, const struct record *record)
{
    struct view view = view_of(world, address);
    world->machines[address].mirror.position++;
    g_array_set_size(world->effects.conflict_copies, 0);
    g_array_set_size(world->effects.counted, 0);
    return record_apply(&view, record, &world->effects);
}

static uint64_t fences_of(const struct world *world, uint32_t id)
{
    struct view view = view_of(world, HEAD);
    struct member member;
    member_get(&view, id, &member);
    return member.fences;
}

static bool is_in_doubt(const struct world *world, const struct write *write)
{
    return !write->certain && write->fences != fences_of(world, write->node);
}

/* The network */

static void post(struct world *world, struct message message)
{
    if (world->now < world->machines[message.from].cut_until ||
        world->now < world->machines[message.to].cut_until)
        return;
    do {
        bool late = world->stormy && happens(world, 5);
        message.due = world->now + up_to(world, late ? 3 * LEASE : LEASE / 20);
        if (!world->stormy || !happens(world, world->loss))
            g_array_append_val(world->messages, message);
    } while (world->stormy && happens(world, 10));
}

static bool receive(struct world *world, uint32_t address, struct message *message)
{
    for (unsigned i = 0; i < world->messages->len; i++) {
        *message = g_array_index(world->messages, struct message, i);
        if (message->to == address && message->due <= world->now) {
            g_array_remove_index_fast(world->messages, i);
            return true;
        }
    }
    return false;
}

/* The head */

static void judge_commit(struct world *world, const struct record *record, int status)
{
    struct write *write = &g_array_index(world->writes, struct write, record->time.tv_sec);
    PROMISE(world, world->effects.counted->len == (status == 0));
    if (status == -EAGAIN && !write->applied) {
        world->totals->held_back++;
        return;
    }
    PROMISE(world, status == (write->applied ? -EALREADY : 0));
    if (write->applied)
        return;
    write->applied = true;
    write->certain = !is_in_doubt(world, write);
    struct view view = view_of(world, HEAD);
    struct inode file;
    inode_get(&view, record->commit.inode, &file);
    bool forked = world->effects.conflict_copies->len > 0;
    PROMISE(world,
            forked ? !write->certain : version_equal(&file.version, &record->commit.version));
    world->totals->conflict_copies += forked;
}

static void head_commit(struct world *world, const struct record *record)
{
    g_array_append_val(world->journal, *record);
    int status = apply(world, HEAD, record);
    world->totals->repeats += status == -EALREADY;
    if (record->type == RECORD_COMMIT)
        judge_commit(world, record, status);
}

static void head_learn(struct world *world)
{
    struct view view = view_of(world, HEAD);
    struct member member;
    world->leases.position = world->journal->len;
    for (uint32_t id = 1; member_get(&view, id, &member); id++)
        lease_table_learn(&world->leases, id, member.state, time_at(world, HEAD));
}

static void head_start(struct world *world)
{
    lease_table_clear(&world->leases);
    g_array_set_size(world->queue, 0);
    memset(world->progress, 0, sizeof world->progress);
    lease_table_init(&world->leases, LEASE, world->journal->len, time_at(world, HEAD));
    head_learn(world);
}

static void head_hear(struct world *world, const struct message *message)
{
    struct progress *progress = &world->progress[message->from];
    if (message->session == 0) {
        lease_table_connect(&world->leases, message->from, message->request.applied,
                            time_at(world, HEAD));
        *progress = (struct progress){.session = ++world->sessions};
    } else if (message->session == progress->session) {
        lease_table_hear(&world->leases, message->from, &message->request, time_at(world, HEAD));
        for (uint64_t i = message->first; i < message->last; i++)
            g_array_append_val(world->queue,
                               g_array_index(world->nodes[message->from].outbox, struct record, i));
        /* Which has it answer, in case its last append message was lost. */
        progress->sent = message->request.stamp ? 0 : progress->sent;
    }
}

static void head_tell(struct world *world, uint32_t id)
{
    struct progress *progress = &world->progress[id];
    int64_t now = time_at(world, HEAD);
    struct message append = {.to = id, .session = progress->session, .last = world->journal->len};
    bool granted = lease_table_grant(&world->leases, id, now, &append.grant);
    append.published = lease_table_published(&world->leases, id, now);
    if (granted || append.last > progress->sent || append.published > progress->published)
        post(world, append);
    progress->sent = append.last;
    progress->published = append.published;
}

static void head_run(struct world *world)
{
    for (struct message message; receive(world, HEAD, &message);)
        head_hear(world, &message);
    struct record fence = {.type = RECORD_STATE, .node = 1};
    while (lease_table_tick(&world->leases, time_at(world, HEAD), &fence.state.node,
                            &fence.state.state)) {
        world->totals->fences += fence.state.state == MEMBER_DOWN;
        g_array_append_val(world->queue, fence);
    }
    /* Its disk takes its time. */
    if (world->queue->len > 0 && happens(world, 70)) {
        for (unsigned i = 0; i < world->queue->len; i++)
            head_commit(world, &g_array_index(world->queue, struct record, i));
        g_array_set_size(world->queue, 0);
        head_learn(world);
    }
    for (uint32_t id = 1; id <= NODES; id++)
        if (world->progress[id].session)
            head_tell(world, id);
}

/* A node's replicator */

static bool has_lease(const struct world *world, const struct node *node)
{
    return time_at(world, node->id) < node->held_lease.until;
}

static void node_catch_up(struct world *world, struct node *node, uint64_t last)
{
    struct mirror *mirror = &world->machines[node->id].mirror;
    struct view view = view_of(world, node->id);
    if (mirror->position >= last)
        return;
    while (mirror->position < last) {
        const struct record *record =
            &g_array_index(world->journal, struct record, mirror->position);
        apply(world, node->id, record);
        member_get(&view, node->id, &node->self);
        if (node->self.sequence[STREAM_MOUNT] > node->positions->len)
            g_array_append_val(node->positions, mirror->position);
    }
}

static void node_hear(struct world *world, struct node *node, const struct message *append)
{
    if (append->session < node->session)
        return;
    if (append->session > node->session) {
        node->session = append->session;
        node->held_lease.pending = (struct grant){0};
        node->renew_at = 0;
    }
    node->heard_at = time_at(world, node->id);
    node->published_position = MAX(node->published_position, append->published);
    if (append->grant.duration > 0)
        held_lease_accept(&node->held_lease, &append->grant);
    /* It hears the append message before its disk has the records, and that may fail. */
    if (!world->stormy || happens(world, 90))
        node_catch_up(world, node, append->last);
    uint64_t position = world->machines[node->id].mirror.position;
    held_lease_advance(&node->held_lease, position);
    world->published = MAX(world->published, MIN(node->published_position, position));
    while (node->published < node->positions->len &&
           g_array_index(node->positions, uint64_t, node->published) <= node->published_position)
        node->published++;
}

static void node_send(struct world *world, struct node *node)
{
    int64_t now = time_at(world, node->id);
    uint64_t position = world->machines[node->id].mirror.position;
    bool renewing = now >= node->renew_at, fresh = node->sent < node->outbox->len;
    if (!renewing && !fresh && position == node->acknowledged)
        return;
    if (renewing)
        node->renew_at = now + LEASE / 3;
    post(world,
         (struct message){.from = node->id,
                          .session = renewing && now - node->heard_at > LEASE ? 0 : node->session,
                          .request = {position, renewing ? now : 0, node->intent},
                          .first = node->positions->len - (node->self.obstacle != 0),
                          .last = renewing || fresh ? node->outbox->len : 0});
    node->sent = node->outbox->len;
    node->acknowledged = position;
}

static void node_intent(struct world *world, struct node *node, enum lease_intent intent)
{
    if (intent != LEASE_RENEW)
        held_lease_give_up(&node->held_lease, time_at(world, node->id));
    node->intent = intent;
    node->renew_at = 0;
}

/* A node's mount */

static uint64_t append(struct node *node, struct record record)
{
    record.node = node->id;
    record.sequence = node->outbox->len + 1;
    g_array_append_val(node->outbox, record);
    return record.sequence;
}

/* The mirror, with the node's deferred records on top. */
static struct view own_view_of(struct world *world, const struct node *node)
{
    struct view view = *world->bedrock;
    view.overlay = world->machines[node->id].mirror.state;
    view.scratch = world->scratch;
    layer_clear(world->scratch);
    for (unsigned i = node->positions->len; i < node->outbox->len; i++) {
        const struct record *record = &g_array_index(node->outbox, struct record, i);
        if (record->deferred)
            record_try(&view, record, &(struct dry_run){0});
    }
    return view;
}

static bool is_writable(const struct world *world, const struct node *node)
{
    return has_lease(world, node) && node->self.state == MEMBER_UP &&
           node->self.fences == node->fences && node->positions->len >= node->gate;
}

static const struct rights *rights_on(struct world *world, struct node *node, unsigned file)
{
    uint64_t progress = world->machines[node->id].mirror.position + node->outbox->len, directory;
    if (node->looked_at == progress)
        return &node->rights[file];
    node->looked_at = progress;
    struct view own = own_view_of(world, node);
    for (unsigned i = 0; i < FILES; i++) {
        struct rights *rights = &node->rights[i];
        struct inode parent;
        inode_get(&own, INODE_OF(i), &rights->file);
        inode_get(&own, DIRECTORY_OF(i), &parent);
        if (!token_get(&own, INODE_OF(i), &rights->token))
            rights->token = (struct token){0};
        if (!claim_covering(&own, &rights->file, &rights->claim, &directory))
            rights->claim = (struct claim){0};
        if (!claim_get(&own, parent.claim, &rights->parent_claim))
            rights->parent_claim = (struct claim){0};
    }
    return &node->rights[file];
}

static void recall(struct world *world, struct node *node, const struct claim *claim)
{
    if (claim->recalled)
        return;
    world->totals->recalls++;
    node->awaited = append(node, (struct record){.type = RECORD_RECALL,
                                                 .claim = {claim->id, DIRECTORY_OF(node->file)}});
}

static void try_to_read(struct world *world, struct node *node, const struct rights *rights)
{
    if (rights->claim.node && rights->claim.node != node->id) {
        recall(world, node, &rights->claim);
        return;
    }
    for (unsigned i = 0; i < world->writes->len; i++) {
        const struct write *write = &g_array_index(world->writes, struct write, i);
        if (write->file == node->file && write->returned &&
            write->number > rights->file.version.number)
            PROMISE(world, is_in_doubt(world, write));
    }
    world->totals->reads++;
    node->task = IDLE;
}

/* Under a claim it returns at once, and under a token when it is published. */
static void commit(struct world *world, struct node *node, const struct inode *file, bool claimed)
{
    node->write = world->writes->len;
    struct record record = {.type = RECORD_COMMIT,
                            .deferred = true,
                            .time.tv_sec = node->write,
                            .commit = {.inode = file->number, .base = file->version}};
    record.commit.version = (struct version){.number = file->version.number + 1,
                                             .root = checksum_of(&node->write, sizeof node->write)};
    struct write write = {node->id,
                          node->file,
                          append(node, record),
                          record.commit.version.number,
                          .fences = node->fences,
                          .returned = claimed};
    g_array_append_val(world->writes, write);
    node->awaited = claimed ? 0 : write.sequence;
    node->task = claimed ? IDLE : CLOSING;
    ++*(claimed ? &world->totals->claimed_writes : &world->totals->token_writes);
}

static void try_to_write(struct world *world, struct node *node, const struct rights *rights)
{
    int64_t now = time_at(world, node->id);
    uint64_t directory = DIRECTORY_OF(node->file);
    if (rights->token.node == node->id) {
        commit(world, node, &rights->file, false);
    } else if (rights->claim.node == node->id) {
        uint64_t needed = claim_policy_use(node->claims, rights->claim.id, now);
        if (needed && needed <= node->published)
            commit(world, node, &rights->file, true);
    } else if (!rights->token.node && !rights->claim.node && happens(world, 70) &&
               claim_policy_advise(node->claims, directory, now) != CLAIM_NOTHING) {
        uint64_t id = (uint64_t)node->id << 32 | node->outbox->len;
        node->awaited =
            append(node, (struct record){.type = RECORD_CLAIM, .claim = {id, directory}});
        claim_policy_asked(node->claims, id, node->awaited, now);
    } else if (!rights->token.wanted_by && !rights->claim.recalled) {
        node->awaited = append(
            node, (struct record){.type = RECORD_TOKEN, .token = {rights->file.number, true}});
    }
}

/* Gives back the tokens that are wanted or unused, and the claims that are recalled or idle. */
static void review_rights(struct world *world, struct node *node, unsigned file)
{
    int64_t now = time_at(world, node->id);
    const struct rights *rights = rights_on(world, node, file);
    const struct claim *claim = &rights->parent_claim;
    if (rights->token.node == node->id && happens(world, rights->token.wanted_by ? 60 : 5)) {
        world->totals->hand_overs += rights->token.wanted_by != NO_NODE;
        append(node, (struct record){
                         .type = RECORD_TOKEN, .deferred = true, .token = {INODE_OF(file), false}});
    }
    if (claim->node == node->id && happens(world, 60) &&
        claim_policy_should_release(node->claims, claim->id, claim->recalled, node->published,
                                    now)) {
        append(node,
               (struct record){.type = RECORD_RELEASE, .deferred = true, .claim.id = claim->id});
        claim_policy_released(node->claims, claim->id, claim->recalled, now);
    }
}

static void open_session(struct node *node)
{
    claim_policy_forget(node->claims);
    node->fences = node->self.fences;
    node->gate = append(node, (struct record){.type = RECORD_MOUNT});
}

static void mount_run(struct world *world, struct node *node)
{
    if (node->self.fences != node->fences)
        open_session(node);
    if (node->task == CLOSING && node->published >= node->awaited) {
        g_array_index(world->writes, struct write, node->write).returned = true;
        node->task = IDLE;
    }
    if (node->task == IDLE && world->stormy && happens(world, 50)) {
        node->task = happens(world, 50) ? READING : WRITING;
        node->file = happens(world, 70) ? node->id % FILES : up_to(world, FILES);
    }
    bool ready = node->published >= node->awaited;
    if (ready && node->task == READING && has_lease(world, node))
        try_to_read(world, node, rights_on(world, node, node->file));
    else if (ready && node->task == WRITING && is_writable(world, node))
        try_to_write(world, node, rights_on(world, node, node->file));
    review_rights(world, node, up_to(world, FILES));
}

/* The world */

static void check_promises(struct world *world)
{
    unsigned writers[FILES] = {0};
    for (struct node *node = &world->nodes[1]; node <= &world->nodes[NODES]; node++) {
        if (has_lease(world, node))
            PROMISE(world, world->machines[node->id].mirror.position >= world->published);
        for (unsigned file = 0; file < FILES && is_writable(world, node); file++) {
            const struct rights *rights = rights_on(world, node, file);
            writers[file] += (rights->token.node ?: rights->claim.node) == node->id;
            PROMISE(world, writers[file] <= 1);
        }
    }
}

static void cause_trouble(struct world *world)
{
    uint32_t address = up_to(world, 1 + NODES);
    struct machine *machine = &world->machines[address];
    struct node *node = &world->nodes[address];
    int kind = g_rand_int_range(world->chance, 0, 4);
    if (kind == 0)
        machine->frozen_until = world->now + up_to(world, 2 * LEASE);
    else if (kind == 1)
        machine->cut_until = world->now + up_to(world, 2 * LEASE);
    else if (address == HEAD)
        head_start(world);
    else if (kind == 2)
        node_intent(world, node, happens(world, 50) ? LEASE_REST : LEASE_YIELD);
    else
        node->heard_at = 0; /* which makes it connect anew */
}

static void step(struct world *world)
{
    /* The head acts at the very moment when it takes a lease to have ended. */
    int64_t now = time_at(world, HEAD), due = lease_table_next_tick(&world->leases, now) - now;
    int64_t pause = up_to(world, LEASE / 8);
    world->now += MILLISECOND + (due > 0 ? MIN(due, pause) : pause);
    if (world->stormy && happens(world, 6))
        cause_trouble(world);
    if (world->now >= world->machines[HEAD].frozen_until)
        head_run(world);
    for (struct node *node = &world->nodes[1]; node <= &world->nodes[NODES]; node++) {
        if (world->now < world->machines[node->id].frozen_until)
            continue;
        for (struct message append; receive(world, node->id, &append);)
            node_hear(world, node, &append);
        mount_run(world, node);
        node_send(world, node);
        if (node->intent != LEASE_RENEW && happens(world, 30))
            node_intent(world, node, LEASE_RENEW);
    }
    check_promises(world);
}

static void found_cluster(struct world *world)
{
    static const char *const names[] = {"", "a", "b", "c"};
    struct slice name = slice_of_string(names[1]);
    head_commit(world,
                &(struct record){.type = RECORD_GENESIS, .node = 1, .genesis.founder.name = name});
    head_commit(world, &(struct record){.type = RECORD_TERM, .node = 1, .term.number = 1});
    for (uint32_t id = 2; id <= NODES; id++) {
        name = slice_of_string(names[id]);
        head_commit(world, &(struct record){.type = RECORD_NOTE,
                                            .node = 1,
                                            .note = {NOTE_INVITATION, 0, name, name}});
        head_commit(world, &(struct record){.type = RECORD_ADMIT,
                                            .node = 1,
                                            .profile = {.name = name, .invitation = name}});
    }
    for (unsigned file = 0; file < FILES; file++) {
        struct record create = {.type = RECORD_CREATE, .node = 1};
        create.create.place = (struct place){ROOT_INODE, slice_of_string(names[1 + file]), 0, 0};
        create.create.inode = DIRECTORY_OF(file);
        create.create.mode = S_IFDIR;
        head_commit(world, &create);
        create.create.place.directory = DIRECTORY_OF(file);
        create.create.inode = INODE_OF(file);
        create.create.mode = S_IFREG;
        head_commit(world, &create);
    }
}

static void world_init(struct world *world)
{
    world->chance = g_rand_new_with_seed(world->seed);
    world->loss = g_rand_int_range(world->chance, 0, 30);
    world->scratch = layer_new();
    world->messages = g_array_new(false, false, sizeof(struct message));
    world->writes = g_array_new(false, false, sizeof(struct write));
    world->journal = g_array_new(false, false, sizeof(struct record));
    world->queue = g_array_new(false, false, sizeof(struct record));
    effects_init(&world->effects);
    for (uint32_t address = 0; address <= NODES; address++)
        world->machines[address] =
            (struct machine){.origin = 10 * SECOND + up_to(world, 1000 * SECOND),
                             .drift = g_rand_int_range(world->chance, -4, 5),
                             .mirror.state = layer_new()};
    found_cluster(world);
    head_start(world);
    for (uint32_t id = 1; id <= NODES; id++) {
        struct node *node = &world->nodes[id];
        *node = (struct node){.id = id,
                              .outbox = g_array_new(false, false, sizeof(struct record)),
                              .positions = g_array_new(false, false, sizeof(uint64_t)),
                              .claims = claim_policy_new()};
        node_catch_up(world, node, world->journal->len);
        open_session(node);
    }
}

static void world_clear(struct world *world)
{
    for (uint32_t id = 1; id <= NODES; id++) {
        g_array_unref(world->nodes[id].outbox);
        g_array_unref(world->nodes[id].positions);
        claim_policy_free(world->nodes[id].claims);
    }
    for (uint32_t address = 0; address <= NODES; address++)
        layer_free(world->machines[address].mirror.state);
    lease_table_clear(&world->leases);
    effects_clear(&world->effects);
    g_array_unref(world->queue);
    g_array_unref(world->journal);
    g_array_unref(world->writes);
    g_array_unref(world->messages);
    layer_free(world->scratch);
    g_rand_free(world->chance);
}

static bool is_at_rest(const struct world *world)
{
    for (const struct node *node = &world->nodes[1]; node <= &world->nodes[NODES]; node++)
        if (node->task != IDLE || !is_writable(world, node) ||
            node->published < node->outbox->len ||
            world->machines[node->id].mirror.position < world->journal->len)
            return false;
    return true;
}

static bool mirrors_agree(const struct layer *one, const struct layer *other)
{
    for (struct slice key = slice_of_string("");;) {
        const struct layer_item *a = layer_seek(one, key, false, 0);
        const struct layer_item *b = layer_seek(other, key, false, 0);
        if (!a || !b)
            return a == b;
        if (!slice_equal(a->key, b->key) || a->deleted != b->deleted ||
            !slice_equal(a->value, b->value))
            return false;
        key = a->key;
    }
}

static void run_seed(unsigned seed, struct view *bedrock, struct totals *totals)
{
    struct world *world = &(struct world){.seed = seed, .bedrock = bedrock, .totals = totals};
    world_init(world);
    for (world->stormy = true; world->now < STORMY_TIME;)
        step(world);
    for (world->stormy = false; !is_at_rest(world);) {
        PROMISE(world, world->now < STORMY_TIME + CALMING_TIME);
        step(world);
    }
    for (unsigned i = 0; i < world->writes->len; i++)
        PROMISE(world, g_array_index(world->writes, struct write, i).applied);
    for (uint32_t id = 1; id <= NODES; id++)
        PROMISE(world, mirrors_agree(world->machines[HEAD].mirror.state,
                                     world->machines[id].mirror.state));
    world_clear(world);
}

static struct database *open_empty_database(void)
{
    g_autofree char *directory = g_dir_make_tmp("aspenfs-XXXXXX", NULL);
    g_autofree char *data = g_build_filename(directory, "data.mdb", NULL);
    g_autofree char *lock = g_build_filename(directory, "lock.mdb", NULL);
    struct database *database;
    assert_int_equal(database_open(directory, true, &database, NULL), 0);
    g_remove(data);
    g_remove(lock);
    g_remove(directory);
    return database;
}

TEST(the_promises_hold_whatever_the_network_does)
{
    unsigned seeds = g_ascii_strtoull(getenv("SEEDS") ?: "2000", NULL, 10);
    struct database *database = open_empty_database();
    struct view bedrock = view_read(database);
    struct totals totals = {0};
    for (unsigned seed = 1; seed <= seeds; seed++)
        run_seed(seed, &bedrock, &totals);
    view_end(&bedrock);
    database_close(database);

    print_message("%u seeds: %u reads, %u writes under a claim and %u under a token, %u recalls, "
                  "%u hand-overs, %u fences, %u conflicts, %u repeated records\n",
                  seeds, totals.reads, totals.claimed_writes, totals.token_writes, totals.recalls,
                  totals.hand_overs, totals.fences, totals.conflict_copies, totals.repeats);
    /* A simulation in which nothing happens would pass too. */
    assert_true(totals.reads > seeds && totals.claimed_writes > seeds && totals.fences > seeds);
    assert_true(totals.token_writes && totals.recalls && totals.hand_overs &&
                totals.conflict_copies && totals.repeats && totals.held_back);
}

/* The simulation's messages take longer than its clocks drift in a lease. */
TEST(a_lease_ends_first_for_its_holder_even_on_a_slow_clock)
{
    struct lease_table leases;
    struct held_lease held_lease = {0};
    struct grant grant;
    lease_table_init(&leases, LEASE, 0, SECOND);
    lease_table_learn(&leases, 1, MEMBER_UP, SECOND);
    lease_table_hear(&leases, 1, &(struct lease_request){.stamp = SECOND}, SECOND);
    assert_true(lease_table_grant(&leases, 1, SECOND, &grant));
    held_lease_accept(&held_lease, &grant);
    held_lease_advance(&held_lease, 0);
    assert_in_range(held_lease.until, SECOND + LEASE / 2,
                    lease_table_holder(&leases, 1)->until - LEASE / 200);
    lease_table_clear(&leases);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_promises_hold_whatever_the_network_does),
        cmocka_unit_test(a_lease_ends_first_for_its_holder_even_on_a_slow_clock),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
