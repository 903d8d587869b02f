#include "tests/fuzz/pair.h"

#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <string.h>
#include <unistd.h>

#include "common/control/control.h"
#include "common/store/replica.h"
#include "common/thread/lock.h"
#include "metadata/replication/journal.h"
#include "metadata/tables/namespace.h"
#include "replicator/daemon.h"
#include "tests/fuzz/target.h"
#include "tests/fuzz/world.h"

#define PATIENCE (60 * SECOND)

#define must(call)                                                                                 \
    do {                                                                                           \
        struct error failure = {0}, *error = &failure;                                             \
        if ((call) < 0)                                                                            \
            g_error("%s: %s", #call, error->message);                                              \
    } while (0)

const char *const pair_answered_paths[] = {
    "/traffic", "/repair/audit", "/demand/testify", "/demand/collect", NULL,
};

static struct {
    struct state *state;
    pthread_t thread;
    sem_t ready;
    struct control_client *control;
} first;

static struct {
    struct state *state;
    struct journal_setup setup;
    struct journal *journal;

    struct mutex mutex;
    const char *path; /* NULL once it has answered */
    struct slice reply;
} second;

/* Every process has loopback addresses of its own, so fixed ports cannot clash. */
static struct state *make_state(const char *name, unsigned port, struct credentials *credentials)
{
    unsigned pid = getpid();
    g_autofree char *directory = scratch_path(name);
    g_autofree char *address =
        g_strdup_printf("127.%u.%u.%u:%u", 64 + (pid >> 16), (pid >> 8) & 255, pid & 255, port);
    auto_state struct state *state = NULL;
    must(state_create(directory, &state, error));
    must(state_set(state, "name", name, error));
    must(state_set(state, "location", "eu/paris", error));
    must(state_set(state, "listen", address, error));
    must(state_set(state, "address", address, error));
    must(state_set(state, "capacity", "64M", error));
    must(credentials_save(credentials, state->credentials, error));
    state->id = credentials_identity(credentials).member;
    must(state_save(state, error));
    state_clear(&state);

    struct state *opened;
    must(state_open(directory, &opened, error));
    return opened;
}

static struct profile profile_of(const struct state *state)
{
    return (struct profile){slice_of_string(state->name), slice_of_string(state->location),
                            slice_of_string(state->address), state->capacity,
                            .invitation = NAME("b")};
}

static struct version write_blocks(struct store *store, uint64_t inode, unsigned count)
{
    auto_replica struct replica *replica = replica_open(store, inode);
    auto_manifest struct manifest *draft = manifest_new();
    manifest_resize(draft, (uint64_t)count * BLOCK_SIZE);
    for (unsigned index = 0; index < count; index++) {
        struct checksum checksum;
        must(replica_write(replica, 2, index, "data", 4, &checksum, error));
        manifest_set(draft, index, checksum);
    }
    struct version version;
    must(manifest_seal(draft, replica, 2, &version, error));
    return version;
}

static void add_files(struct view *view)
{
    struct store *store;
    must(store_open(first.state->store, &store, error));
    for (unsigned blocks = 0; blocks < PAIR_FILES; blocks++) {
        uint64_t number = PAIR_FIRST_FILE + blocks;
        g_autofree char *name = g_strdup_printf("file-%u", blocks);
        g_autoptr(GByteArray) batch = g_byte_array_new();
        ADD(batch, 1, CREATE, .create.place = {ROOT_INODE, slice_of_string(name)},
            .create.inode = number, .create.mode = S_IFREG | 0600);
        world_apply(view, batch);

        struct inode file;
        g_assert_true(inode_get(view, number, &file));
        ADD(g_byte_array_set_size(batch, 0), 1, COMMIT,
            .commit = {number, file.version, write_blocks(store, number, blocks), .whole = true});
        world_apply(view, batch);
        g_assert_true(inode_get(view, number, &file) && file.version.number == 2);
    }
    store_close(store);
}

static void found_cluster(void)
{
    struct database *database;
    struct profile founder = profile_of(first.state);
    must(database_open(first.state->mirror, true, &database, error));
    must(journal_bootstrap(database, &founder, geteuid(), getegid(), NULL, error));

    g_autoptr(GByteArray) batch = g_byte_array_new();
    ADD(batch, 1, NOTE, .note = {NOTE_INVITATION, 0, NAME("b"), NAME("b")});
    ADD(batch, 1, ADMIT, .profile = profile_of(second.state));
    struct view view = view_write(database);
    world_apply(&view, batch);
    add_files(&view);
    must(view_commit(&view, error));
    database_close(database);
}

static void announce(G_GNUC_UNUSED void *context)
{
    sem_post(&first.ready);
}

static void *run_replicator(G_GNUC_UNUSED void *context)
{
    must(daemon_run(&(struct daemon_options){first.state, .ready = announce}, error));
    return NULL;
}

static void start_first(void)
{
    sem_init(&first.ready, 0, 0);
    g_assert_cmpint(pthread_create(&first.thread, NULL, run_replicator, NULL), ==, 0);
    while (sem_wait(&first.ready) < 0)
        ;
    first.control = control_client_new(first.state->socket, false);
}

/* Only once: an audit would go on for as long as its replies say so. */
static int answer(struct http_exchange *exchange, void *path, struct error *error)
{
    hold_mutex(&second.mutex);
    if (g_strcmp0(path, second.path) != 0)
        return error_set(error, EINVAL, "it has nothing more to say");
    g_byte_array_append(exchange->reply, second.reply.data, second.reply.length);
    second.path = NULL;
    return 0;
}

static bool never(G_GNUC_UNUSED void *context)
{
    return false;
}

static void start_second(struct credentials *credentials)
{
    const struct state *state = second.state;
    struct journal_setup *setup = &second.setup;
    *setup = (struct journal_setup){.credentials = credentials,
                                    .client = http_client_new(credentials),
                                    .outbox = state->outbox,
                                    .directory = state->journal,
                                    .mount_is_running = never};
    must(database_open(state->mirror, true, &setup->database, error));
    must(journal_join(setup->database, 1, first.state->address, error));
    must(shared_page_open(state->shared_page, &setup->shared_page, error));
    must(http_server_open(state->listen, credentials, &setup->server, error));
    for (const char *const *path = pair_answered_paths; *path; path++)
        http_server_route(setup->server, &(struct http_route){*path, 4096, .handle = answer,
                                                              .context = (void *)*path});
    must(journal_open(setup, &second.journal, error));
    must(http_server_start(setup->server, error));
    journal_start(second.journal);
    must(journal_wait_connected(second.journal, deadline_in(PATIENCE), error));
    must(journal_flush(second.journal, deadline_in(PATIENCE), error));
}

static void stop(void)
{
    journal_stop(second.journal);
    http_client_cancel_all(second.setup.client);
    http_server_stop(second.setup.server);
    /* NOLINTNEXTLINE(bugprone-bad-signal-to-kill-thread,cert-pos44-c): the thread waits for it. */
    pthread_kill(first.thread, SIGTERM);
    pthread_join(first.thread, NULL);
}

static void start_once(void)
{
    if (first.state)
        return;
    mutex_init(&second.mutex);
    signal(SIGPIPE, SIG_IGN);
    auto_credentials struct credentials *founder = NULL;
    struct credentials *member;
    must(credentials_found(&founder, error));
    must(credentials_issue(founder, 2, false, &member, error));
    first.state = make_state("a", 7398, founder);
    second.state = make_state("b", 7399, member);
    found_cluster();
    start_first();
    start_second(member);
    g_assert_cmpint(atexit(stop), ==, 0);
}

int pair_request(const char *path, struct slice body)
{
    start_once();
    g_autoptr(GByteArray) reply = g_byte_array_new();
    struct http_call call = {path, body, .deadline = deadline_in(PATIENCE), .reply = reply,
                             .reply_limit = 64 << 20};
    struct error error;
    int status = http_call(second.setup.client, 1, first.state->address, &call, &error);
    if (status == -ETIMEDOUT || status == -ENOSYS)
        g_error("%s: %s", path, error.message);
    return status;
}

/* Returns whether what was prepared before has been said. */
static bool prepare(const char *path, struct slice reply)
{
    hold_mutex(&second.mutex);
    bool said = !second.path;
    second.path = path;
    second.reply = reply;
    return said;
}

bool pair_command(const char *name, json_t *request, const char *path, struct slice reply)
{
    start_once();
    prepare(path, reply);
    struct error error;
    int status =
        control_client_call(first.control, name, request, NULL,
                            &(struct control_wait){.deadline = deadline_in(PATIENCE)}, &error);
    if (status == -ETIMEDOUT || status == -ENOSYS)
        g_error("%s: %s", name, error.message);
    return prepare(NULL, (struct slice){0});
}
