/* Taking the journal from any member, outside a session: by records, or by snapshot. */
#include <fcntl.h>
#include <unistd.h>

#include "common/io.h"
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

int catch_up_mark_rewound(const char *directory, struct error *error)
{
    g_autofree char *path = g_build_filename(directory, JOURNAL_REWOUND, NULL);
    return io_replace_file(path, slice_of_string(""), error);
}

/* Within one line of heads, terms rise by one and nothing is undone. A promotion or a restore
 * leaps, and a journal that is no longer than ours cannot have merely moved on. */
static int note_if_rewinding(struct journal *journal, const struct contact *source,
                             struct error *error)
{
    struct log_end own = discovery_hello(journal).log_end;
    struct hello theirs = {0};
    int status = own.term ? discovery_greet(journal, source, RECORDS_PATIENCE, &theirs, error) : 0;
    if (status < 0 || own.term == 0 ||
        (theirs.log_end.term < own.term + PROMOTION_LEAP / 2 && theirs.log_end.term >= own.term &&
         theirs.log_end.tip.position > own.tip.position))
        return status;
    return catch_up_mark_rewound(journal->setup.directory, error);
}

int catch_up_by_snapshot(struct journal *journal, const struct contact *source, struct error *error)
{
    mutex_lock(&journal->mutex);
    session_give_up_lease(journal);
    journal->mirror.rewound =
        MAX(journal->mirror.rewound, journal->mirror.self.sequence[STREAM_MOUNT]);
    mutex_unlock(&journal->mutex);

    log_info("fetching a snapshot of the metadata from %s", source->address);
    g_autofree char *path = g_build_filename(journal->setup.directory, "incoming", NULL);
    int status = mirror_remember(journal, error) ?: note_if_rewinding(journal, source, error) ?: catch_up_fetch_snapshot(journal, source, path, error)
                 ?: snapshot_make_pending(journal->setup.directory, path, error);
    if (status < 0)
        unlink(path);
    return status ?: mirror_load_pending(journal, error);
}

int catch_up_with(struct journal *journal, const struct contact *source, struct error *error)
{
    for (;;) {
        g_autoptr(GByteArray) request = g_byte_array_new();
        g_autoptr(GByteArray) batch = g_byte_array_new();
        struct hello hello = discovery_hello(journal);
        schema_encode(request, hello_fields, &hello);
        struct http_call call = {.path = ROUTE_ENTRIES,
                                 .body = slice_of_array(request),
                                 .patience = RECORDS_PATIENCE,
                                 .cancellation = journal->turn,
                                 .reply = batch,
                                 .reply_limit = BATCH_LIMIT};
        int status =
            http_call(journal->setup.client, source->member, source->address, &call, error);
        if (status == 0 && batch->len > 0)
            status = mirror_commit(journal, slice_of_array(batch), error);
        if (status == -ERANGE)
            return catch_up_by_snapshot(journal, source, error);
        if (status < 0 || batch->len == 0)
            return status;
    }
}
