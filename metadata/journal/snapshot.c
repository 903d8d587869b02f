/* Inside the compression are frames: a header, then each key with its value in order, then an
 * empty key. */
#include "metadata/journal/snapshot.h"

#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>
#include <zstd.h>

#include "common/io.h"
#include "metadata/db/layer.h"
#include "metadata/db/rows.h"
#include "metadata/replication/message.h"

#define MAGIC "AspenFS metadata"
#define FORMAT 1
#define PIECE (128 * 1024)
#define WINDOW_LOG_LIMIT 23

#define SCATTERED_WRITE_BYTES 4096

G_DEFINE_AUTOPTR_CLEANUP_FUNC(ZSTD_CCtx, ZSTD_freeCCtx)
G_DEFINE_AUTOPTR_CLEANUP_FUNC(ZSTD_DCtx, ZSTD_freeDCtx)

struct opening {
    struct slice magic;
    uint64_t format, level;
    struct snapshot_header header;
};

#define SCHEMA struct opening
static const struct field *const opening_fields = FIELDS(
    FIELD_BYTES(magic, sizeof MAGIC), FIELD_64(format), FIELD_64(level),
    FIELD_CHECKSUM(header.cluster), FIELD_64(header.tip.position), FIELD_64(header.tip.digest));
#undef SCHEMA

struct item {
    struct slice key, value;
};

#define SCHEMA struct item
static const struct field *const item_fields =
    FIELDS(FIELD_BYTES(key, KEY_LIMIT), FIELD_BYTES(value, FRAME_LIMIT));
#undef SCHEMA

struct writer {
    int fd, status;
    ZSTD_CCtx *compressor;
    GByteArray *plain;
    uint8_t *packed;
};

static void write_out(struct writer *writer, ZSTD_EndDirective directive)
{
    ZSTD_inBuffer in = {writer->plain->data, writer->plain->len, 0};
    for (bool more = true; more && writer->status == 0;) {
        ZSTD_outBuffer out = {writer->packed, PIECE, 0};
        size_t left = ZSTD_compressStream2(writer->compressor, &out, &in, directive);
        writer->status = ZSTD_isError(left) ? -ENOMEM : io_write_all(writer->fd, out.dst, out.pos);
        more = directive == ZSTD_e_end ? left > 0 : in.pos < in.size;
    }
    g_byte_array_set_size(writer->plain, 0);
}

static bool write_item(struct slice key, struct slice value, void *context)
{
    struct writer *writer = context;
    frame_encode(writer->plain, item_fields, &(struct item){key, value});
    if (writer->plain->len >= PIECE)
        write_out(writer, ZSTD_e_continue);
    return writer->status == 0;
}

static int cannot_write(const struct view *view, int status, struct error *error)
{
    if (view->damage)
        return error_set(error, EUCLEAN,
                         "this node's metadata is damaged (%s); use another node, and run "
                         "'aspenfs fsck --deep' to have this one mended",
                         view->damage);
    return error_set(error, -status, "cannot write a snapshot: %s", g_strerror(-status));
}

int snapshot_write(struct view *view, int fd, struct error *error)
{
    struct cluster cluster;
    view_check_state(view);
    if (!cluster_get(view, &cluster))
        return view->status ? cannot_write(view, view->status, error)
                            : error_set(error, ENODATA, "this node has no metadata yet");
    g_autoptr(ZSTD_CCtx) compressor = ZSTD_createCCtx();
    g_autoptr(GByteArray) plain = g_byte_array_new();
    g_autofree uint8_t *packed = g_malloc(PIECE);
    struct writer writer = {fd, 0, compressor, plain, packed};
    ZSTD_CCtx_setParameter(compressor, ZSTD_c_compressionLevel, 1);
    ZSTD_CCtx_setParameter(compressor, ZSTD_c_checksumFlag, 1);

    struct opening opening = {
        slice_of_string(MAGIC), FORMAT, cluster.level, {cluster.id, entries_tip(view)}};
    frame_encode(plain, opening_fields, &opening);
    for (unsigned table = 1; table <= UINT8_MAX; table++) {
        struct key prefix = key_of_table(table);
        view_scan(view, &prefix, NULL, write_item, &writer);
    }
    frame_encode(plain, item_fields, &(struct item){0});
    write_out(&writer, ZSTD_e_end);
    int status = view->status ?: writer.status;
    return status ? cannot_write(view, status, error) : 0;
}

int snapshot_save(struct view *view, const char *path, struct error *error)
{
    g_autofree char *partial = g_strconcat(path, ".XXXXXX", NULL);
    g_autofree char *directory = g_path_get_dirname(path);
    auto_close int fd = g_mkstemp_full(partial, O_WRONLY | O_CLOEXEC, 0600);
    if (fd < 0)
        return error_from_errno(error, "cannot write %s", path);
    int status = snapshot_write(view, fd, error);
    if (status == 0 && (fsync(fd) < 0 || rename(partial, path) < 0))
        status = error_from_errno(error, "cannot write %s", path);
    if (status < 0)
        unlink(partial);
    return status ?: io_sync_directory(directory, error);
}

struct reader {
    struct snapshot_header header;
    bool opened, ended;
    struct key last;
    /* Set when scanning. */
    view_visitor *visit;
    void *context;

    /* Set when loading. */
    struct view *view;
    atomic_bool *torn;
    size_t written;
};

static int damaged(struct error *error)
{
    return error_set(error, EINVAL, "it is not a whole snapshot of AspenFS metadata");
}

static int read_opening(struct reader *reader, struct slice frame, struct error *error)
{
    struct opening opening = {0};
    int status = message_decode(frame, opening_fields, &opening, NULL);
    if (!slice_equal(opening.magic, slice_of_string(MAGIC)))
        return damaged(error);
    if (opening.format > FORMAT || opening.level > FORMAT_LEVEL)
        return error_set(error, EPROTO, "a newer release made it; upgrade this node");
    reader->header = opening.header;
    reader->opened = true;
    return status < 0 || opening.header.tip.position == 0 ? damaged(error) : 0;
}

static int spend(struct reader *reader, size_t bytes, struct error *error)
{
    if ((reader->written += bytes) < TRANSACTION_BYTES)
        return 0;
    *reader->torn = true;
    reader->written = 0;
    return view_renew(reader->view, error);
}

/* Finds the state's first key above the last that was merged. */
static bool find_next(struct reader *reader, struct key *key, struct slice *value)
{
    struct slice last = key_slice(&reader->last);
    auto_row_cursor struct row_cursor cursor = row_cursor_open(reader->view, TREE_STATE);
    if (!row_cursor_seek(&cursor, last) ||
        (slice_equal(cursor.row.key, last) && !row_cursor_next(&cursor)))
        return false;
    key->length = 0;
    key_add_bytes(key, cursor.row.key);
    *value = cursor.row.value;
    return true;
}

/* Deletes the keys that the snapshot passes over, and then stores its item. */
static int merge(struct reader *reader, const struct item *item, struct error *error)
{
    struct view *view = reader->view;
    struct key key;
    struct slice value;
    bool found;
    while ((found = find_next(reader, &key, &value)) &&
           (reader->ended || slice_compare(key_slice(&key), item->key) < 0)) {
        view_delete(view, &key);
        int status = spend(reader, SCATTERED_WRITE_BYTES, error);
        if (status < 0)
            return status;
    }
    if (reader->ended || view->status ||
        (found && slice_equal(key_slice(&key), item->key) && slice_equal(value, item->value)))
        return 0;
    rows_put(view, TREE_STATE, item->key, item->value);
    return spend(
        reader, item->key.length + item->value.length + (found ? SCATTERED_WRITE_BYTES : 0), error);
}

static int read_frame(struct slice frame, void *context, struct error *error)
{
    struct reader *reader = context;
    if (!reader->opened)
        return read_opening(reader, frame, error);
    struct item item;
    if (reader->ended || message_decode(frame, item_fields, &item, NULL) < 0)
        return damaged(error);
    reader->ended = item.key.length == 0;
    if (!reader->ended &&
        (!key_is_well_formed(item.key) || slice_compare(key_slice(&reader->last), item.key) >= 0))
        return damaged(error);
    if (reader->visit && !reader->ended)
        reader->visit(item.key, item.value, reader->context);
    int status = reader->view ? merge(reader, &item, error) : 0;
    reader->last.length = 0;
    key_add_bytes(&reader->last, item.key);
    return status;
}

static int read_file(int fd, struct reader *reader, struct error *error)
{
    g_autoptr(ZSTD_DCtx) decompressor = ZSTD_createDCtx();
    g_autoptr(GByteArray) frames = g_byte_array_new();
    g_autofree uint8_t *packed = g_malloc(PIECE), *plain = g_malloc(PIECE);
    ZSTD_DCtx_setParameter(decompressor, ZSTD_d_windowLogMax, WINDOW_LOG_LIMIT);
    size_t left = 1;
    ssize_t count;
    for (uint64_t offset = 0; (count = io_read_at(fd, packed, PIECE, offset)) > 0;
         offset += count) {
        /* zstd leaves a byte of its input unread until it has given all of its output. */
        for (ZSTD_inBuffer in = {packed, count, 0}; in.pos < in.size;) {
            ZSTD_outBuffer out = {plain, PIECE, 0};
            if (ZSTD_isError(left = ZSTD_decompressStream(decompressor, &out, &in)))
                return damaged(error);
            int status =
                frames_feed(frames, (struct slice){plain, out.pos}, read_frame, reader, error);
            if (status < 0)
                return status;
        }
    }
    if (count < 0)
        return error_set(error, -count, "%s", g_strerror(-count));
    return left == 0 && reader->ended && frames->len == 0 ? 0 : damaged(error);
}

int snapshot_verify(int fd, struct snapshot_header *header, struct error *error)
{
    struct reader reader = {0};
    int status = read_file(fd, &reader, error);
    *header = reader.header;
    return status;
}

int snapshot_scan(int fd, view_visitor *visit, void *context, struct error *error)
{
    return read_file(fd, &(struct reader){.visit = visit, .context = context}, error);
}

int snapshot_load(struct database *database, int fd, atomic_bool *torn, struct error *error)
{
    auto_view struct view view = view_write(database);
    struct reader reader = {.view = &view, .torn = torn};
    int status = read_file(fd, &reader, error);
    if (status < 0)
        return status;
    entries_restart(&view, reader.header.tip);
    return view_commit(&view, error);
}

int snapshot_make_pending(const char *directory, const char *path, struct error *error)
{
    g_autofree char *pending = g_build_filename(directory, SNAPSHOT_PENDING, NULL);
    auto_close int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0 || fsync(fd) < 0)
        return error_from_errno(error, "cannot write %s", path);
    struct snapshot_header header;
    int status = snapshot_verify(fd, &header, error);
    if (status < 0)
        return error_wrap(error, status, "cannot use the snapshot");
    if (rename(path, pending) < 0)
        return error_from_errno(error, "cannot make %s", pending);
    return io_sync_directory(directory, error);
}

int snapshot_load_pending(struct database *database, const char *directory, atomic_bool *torn,
                          struct error *error)
{
    g_autofree char *path = g_build_filename(directory, SNAPSHOT_PENDING, NULL);
    auto_close int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0 && errno != ENOENT)
        return error_from_errno(error, "cannot read %s", path);
    /* The last call may have failed at its very end. */
    if (fd < 0)
        return *torn ? io_sync_directory(directory, error) : 0;
    int status = snapshot_load(database, fd, torn, error);
    if (status < 0)
        return error_wrap(error, status, "cannot load %s", path);
    /* For good, before any record follows: loading it again would undo them. */
    if (unlink(path) < 0)
        return error_from_errno(error, "cannot delete %s", path);
    return io_sync_directory(directory, error) ?: 1;
}
