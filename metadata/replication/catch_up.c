/* Taking the journal from any member, outside a session: by records, or by snapshot. */
#include <fcntl.h>
#include <unistd.h>

#include "common/io.h"
#include "metadata/journal/set_aside.h"
#include "metadata/journal/snapshot.h"
#include "metadata/replication/internal.h"

#define PIECE (64 * 1024)
#define RECORDS_PATIENCE (10 * SECOND)
/* Nothing arrives until the source has written all of it. */
#define SNAPSHOT_PATIENCE (120 * SECOND)

static int check_whole(const struct journal *journal, struct error *error)
{
    return journal->setup.shared_page->loading
               ? error_set(error, EBUSY, "that node is loading a snapshot")
               : 0;
}

static int serve_entries(struct http_exchange *exchange, void *context, struct error *error)
{
    struct journal *journal = context;
    struct hello hello;
    int status = message_decode(exchange->body, hello_fields, &hello, error);
    if (status < 0)
        return status;
    auto_view struct view view = view_read(journal->setup.database);
    if (!entries_contain(&view, hello.log_end.tip))
        return view.status ? error_set(error, EBUSY, "that node cannot read its metadata")
                           : error_set(error, ERANGE, "this mirror needs a snapshot");
    entries_read(&view, &hello.log_end.tip, UINT64_MAX, exchange->reply);
    return view.status;
}

struct download {
    int fd;
    uint64_t offset;
};

static void download_free(void *download)
{
    io_close(&((struct download *)download)->fd);
    g_free(download);
}

static int produce_piece(GByteArray *out, void *context)
{
    struct download *download = context;
    ssize_t count =
        io_read_at(download->fd, g_byte_array_set_size(out, PIECE)->data, PIECE, download->offset);
    if (count < 0)
        return count;
    g_byte_array_set_size(out, count);
    download->offset += count;
    return count > 0;
}

/* By way of a file, since a view held open for a slow peer would make the database grow. */
static int serve_snapshot(struct http_exchange *exchange, void *context, struct error *error)
{
    struct journal *journal = context;
    g_autofree char *path = g_build_filename(journal->setup.directory, "outgoing-XXXXXX", NULL);
    struct download *download = g_new0(struct download, 1);
    download->fd = g_mkstemp_full(path, O_RDWR | O_CLOEXEC, 0600);
    http_exchange_stream(exchange, produce_piece, download, download_free);
    if (download->fd < 0 || unlink(path) < 0)
        return error_from_errno(error, "cannot make %s", path);
    int status = check_whole(journal, error);
    auto_view struct view view = view_read(journal->setup.database);
    return status ?: check_whole(journal, error) ?: snapshot_write(&view, download->fd, error);
}

void catch_up_add_routes(struct journal *journal)
{
    struct http_server *server = journal->setup.server;
    http_server_route(server, &(struct http_route){.path = ROUTE_ENTRIES,
                                                   .body_limit = HELLO_LIMIT,
                                                   .handle = serve_entries,
                                                   .context = journal});
    http_server_route(
        server,
        &(struct http_route){.path = ROUTE_SNAPSHOT, .handle = serve_snapshot, .context = journal});
}

static int save_piece(struct slice bytes, void *fd, struct error *error)
{
    int status = io_write_all(*(int *)fd, bytes.data, bytes.length);
    return status ? error_set(error, -status, "cannot save a snapshot: %s", g_strerror(-status))
                  : 0;
}

int catch_up_fetch_snapshot(struct journal *journal, const struct contact *source, const char *path,
                            struct error *error)
{
    auto_close int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    if (fd < 0)
        return error_from_errno(error, "cannot make %s", path);
    struct http_call call = {.path = ROUTE_SNAPSHOT,
                             .patience = SNAPSHOT_PATIENCE,
                             .cancellation = journal->turn,
                             .consume = save_piece,
                             .context = &fd};
    return http_call(journal->setup.client, source->member, source->address, &call, error);
}

static int fetch_entries(struct journal *journal, const struct contact *source, struct tip after,
                         GByteArray *batch, struct error *error)
{
    g_autoptr(GByteArray) request = g_byte_array_new();
    struct hello hello = discovery_hello(journal);
    hello.log_end.tip = after;
    schema_encode(request, hello_fields, &hello);
    struct http_call call = {.path = ROUTE_ENTRIES,
                             .body = slice_of_array(request),
                             .patience = RECORDS_PATIENCE,
                             .cancellation = journal->turn,
                             .reply = batch,
                             .reply_limit = BATCH_LIMIT};
    return http_call(journal->setup.client, source->member, source->address, &call, error);
}

static uint64_t own_oldest(struct journal *journal)
{
    auto_view struct view view = view_read(journal->setup.database);
    return entries_oldest(&view);
}

static struct tip own_tip_at(struct journal *journal, uint64_t position)
{
    auto_view struct view view = view_read(journal->setup.database);
    return entries_tip_at(&view, position);
}

/* Returns 0 if both journals still have the position, and agree up to it; else -ERANGE. */
static int probe(struct journal *journal, const struct contact *source, uint64_t position,
                 struct error *error)
{
    g_autoptr(GByteArray) batch = g_byte_array_new();
    struct tip tip = own_tip_at(journal, position);
    return tip.position ? fetch_entries(journal, source, tip, batch, error) : -ERANGE;
}

/* Looks for the first record of this journal where the source's has another. Terms cannot show that
 * if a head went on twice within one, as from a snapshot of its machine's memory. */
static int find_first_own(struct journal *journal, const struct contact *source,
                          struct tip *first_own, struct error *error)
{
    uint64_t oldest = own_oldest(journal), end = journal->mirror.tip.position;
    uint64_t shared = end, own = 0;
    int status = probe(journal, source, shared, error);
    for (uint64_t step = 1; status == -ERANGE; step *= 2) {
        if (shared <= oldest)
            return 0;
        own = shared;
        shared = end - MIN(step, end - oldest);
        status = probe(journal, source, shared, error);
    }
    while (status == 0 && own > shared + 1) {
        uint64_t middle = shared + (own - shared) / 2;
        status = probe(journal, source, middle, error);
        if (status == 0)
            shared = middle;
        if (status == -ERANGE) {
            own = middle;
            status = 0;
        }
    }
    *first_own = own_tip_at(journal, own);
    return status;
}

static bool has_merge_plan(const struct journal *journal)
{
    g_autofree char *plan = merge_plan_next(journal->setup.directory);
    return plan;
}

bool journal_is_merging(struct journal *journal)
{
    hold_mutex(&journal->mutex);
    return journal->mirror.merging;
}

/* A snapshot that brings another plan sets the flag again before the node has a lease. */
void journal_end_merge(struct journal *journal)
{
    hold_mutex(&journal->mutex);
    if (!journal->mirror.merging || has_merge_plan(journal))
        return;
    journal->mirror.merging = false;
    journal->session.hurry = true;
    session_wake_sender(journal);
}

uint64_t journal_replacements(struct journal *journal)
{
    hold_mutex(&journal->mutex);
    return journal->mirror.replacements;
}

int journal_end_rewind(struct journal *journal, uint64_t replacements, struct error *error)
{
    hold_mutex(&journal->mutex);
    if (replacements != journal->mirror.replacements)
        return error_set(error, EAGAIN, "a snapshot has replaced the mirror meanwhile");
    return rewind_unmark(journal->setup.directory, error);
}

/* Decides what is to become of the mount's records that the mirror has and the snapshot may lack:
 * a plan stands for them, or else they are replayed. */
static void note_replacement(struct journal *journal, enum set_aside_kind kind)
{
    const struct journal_setup *setup = &journal->setup;
    bool mount_runs = setup->mount_is_running(setup->context);
    uint64_t last = last_in_outbox(setup->outbox, 0);
    hold_mutex(&journal->mutex);
    struct mirror *mirror = &journal->mirror;
    uint64_t applied = mirror->self.sequence[STREAM_MOUNT];
    /* With no mirror there is no telling which were applied. */
    mirror->rewound = MAX(mirror->rewound, mirror->applied || mount_runs ? applied : last);
    if (kind == SET_ASIDE_PLAN) {
        mirror->merged = MAX(mirror->merged, applied);
        mirror->merging = true;
    }
}

static int set_mirror_aside(struct journal *journal, const char *snapshot, struct tip first_own,
                            enum set_aside_kind *kind, struct error *error)
{
    auto_close int fd = open(snapshot, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return error_from_errno(error, "cannot read %s", snapshot);
    struct view view = view_read(journal->setup.database);
    struct own_life life = {journal->self, journal->head.last_term_id,
                            journal->setup.shared_page->sent};
    int status = set_aside(
        &view, &(struct replacement){journal->setup.directory, life, fd, .first_own = first_own},
        kind, error);
    view_end(&view);
    if (status < 0)
        return status;
    note_replacement(journal, *kind);
    return mirror_remember(journal, error);
}

int catch_up_by_snapshot(struct journal *journal, const struct contact *source, struct error *error)
{
    mutex_lock(&journal->mutex);
    session_give_up_lease(journal);
    journal->mirror.replacements++;
    mutex_unlock(&journal->mutex);

    log_info("fetching a snapshot of the metadata from %s", source->address);
    g_autofree char *path = g_build_filename(journal->setup.directory, "incoming", NULL);
    enum set_aside_kind kind = SET_ASIDE_NOTHING;
    struct tip first_own = {0};
    int status = find_first_own(journal, source, &first_own, error)
                     ?: catch_up_fetch_snapshot(journal, source, path, error);
    if (status == 0)
        status = set_mirror_aside(journal, path, first_own, &kind, error)
                     ?: snapshot_make_pending(journal->setup.directory, path, error);
    if (status < 0)
        unlink(path);
    status = status ?: mirror_load_pending(journal, error);
    hold_mutex(&journal->mutex);
    if (kind != SET_ASIDE_NOTHING)
        submissions_void_reports(&journal->submissions);
    return status;
}

int catch_up_by_records(struct journal *journal, const struct contact *source, struct error *error)
{
    for (;;) {
        g_autoptr(GByteArray) batch = g_byte_array_new();
        int status =
            fetch_entries(journal, source, discovery_hello(journal).log_end.tip, batch, error);
        if (status == 0 && batch->len > 0)
            status = mirror_commit(journal, slice_of_array(batch), error);
        if (status < 0 || batch->len == 0)
            return status;
    }
}

int catch_up_with(struct journal *journal, const struct contact *source, struct error *error)
{
    int status = catch_up_by_records(journal, source, error);
    return status == -ERANGE ? catch_up_by_snapshot(journal, source, error) : status;
}
