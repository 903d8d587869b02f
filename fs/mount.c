/* Starting and stopping the parts of a mount. */
#include "fs/mount.h"

#include <fcntl.h>
#include <unistd.h>

#include "common/io.h"
#include "common/log.h"
#include "fs/access_counter.h"
#include "fs/background.h"
#include "fs/file/file.h"
#include "fs/kernel/dentries.h"
#include "fs/kernel/session.h"
#include "fs/kernel/vnodes.h"

/* How long a new node's first snapshot may make no headway. */
#define MIRROR_PATIENCE (30 * SECOND)
#define LAST_COMMIT_PATIENCE (5 * SECOND)

int mount_check(const char *mountpoint, struct error *error)
{
    auto_close int device = open("/dev/fuse", O_RDWR | O_CLOEXEC);
    if (device < 0 && (errno == EACCES || errno == EPERM))
        return error_set(error, EACCES,
                         "/dev/fuse is not open to this user; mount as root, or ask "
                         "an administrator to run `chmod 666 /dev/fuse`");
    if (device < 0)
        return error_set(error, ENODEV,
                         "/dev/fuse is missing or unusable (%s); run `modprobe fuse`, "
                         "or give the container that device",
                         g_strerror(errno));
    struct stat point;
    if (stat(mountpoint, &point) < 0)
        return errno == ENOTCONN ? 0 : error_from_errno(error, "cannot mount at %s", mountpoint);
    if (!S_ISDIR(point.st_mode))
        return error_set(error, ENOTDIR, "cannot mount at %s: it is not a directory", mountpoint);
    if (access(mountpoint, W_OK) < 0 && errno == EACCES)
        return error_set(error, EACCES, "cannot mount at %s: choose a directory of your own",
                         mountpoint);
    return 0;
}

static bool mirror_knows_node(struct volume *volume)
{
    auto_view struct view view = view_read(volume->database);
    struct member self;
    return member_get(&view, volume->state->id, &self) && !volume->shared_page->loading;
}

static int await_mirror(struct volume *volume, struct error *error)
{
    struct caller caller = caller_internal(volume, MIRROR_PATIENCE);
    for (;;) {
        uint32_t noted = caller_note(&caller);
        if (mirror_knows_node(volume))
            return 0;
        if (caller_wait(&caller, noted) < 0)
            return error_set(error, ETIMEDOUT,
                             "this node has not yet got the cluster's metadata; "
                             "`aspenfs status` says whether it reaches the head");
        if (caller_note(&caller) != noted && volume->shared_page->loading)
            caller.deadline = deadline_in(MIRROR_PATIENCE);
    }
}

static int volume_open(struct volume *volume, const char *options, struct error *error)
{
    const struct state *state = volume->state;
    int status = session_create(volume, options, error);
    status = status ?: shared_page_open(state->shared_page, &volume->shared_page, error);
    status = status
                 ?: database_open_shared(state->mirror, false, volume->shared_page,
                                         &volume->database, error);
    status = status ?: store_open(state->store, &volume->store, error);
    status = status ?: await_mirror(volume, error);
    if (status < 0)
        return status;
    volume->shared_page->heartbeat = clock_now();
    volume->shared_page->failed_calls = (struct failed_calls){0};
    volume->replicator = control_client_new(state->socket, true);
    volume->vnodes = vnodes_new();
    volume->dentries = dentries_new(volume);
    volume->files = files_new(volume);
    volume->counter = access_counter_start(volume);
    return pending_open(volume, &volume->pending, error);
}

static void volume_close(struct volume *volume)
{
    access_counter_stop(volume->counter);
    dentries_free(volume->dentries);
    files_free(volume->files);
    pending_close(volume->pending);
    vnodes_free(volume->vnodes);
    g_clear_pointer(&volume->replicator, control_client_free);
    g_clear_pointer(&volume->store, store_close);
    database_close(volume->database);
    shared_page_close(volume->shared_page);
    g_clear_pointer(&volume->session, fuse_session_destroy);
}

/* Programs may still have had files open. */
static int commit_all(struct volume *volume, struct error *error)
{
    g_autoptr(GPtrArray) files = files_list(volume->files);
    int status = 0;
    for (unsigned i = 0; i < files->len; i++) {
        struct caller caller = caller_internal(volume, LAST_COMMIT_PATIENCE);
        if (file_commit(files->pdata[i], &caller) < 0)
            status = error_set(error, EIO, "writes to a file that was still open are lost: %s",
                               caller.error.message);
    }
    return status;
}

int mount_run(const struct mount_options *options, struct error *error)
{
    auto_state struct state *state = NULL;
    int status = state_open(options->state, &state, error);
    if (status < 0)
        return status;
    /* A replicator of this release would have raised the format as it started. */
    if (state->format < STATE_FORMAT)
        return error_set(error, EBUSY,
                         "the replicator of an older release still runs; run 'aspenfs stop', and "
                         "start the node again");
    auto_close int lock = state_lock(state, PROCESS_MOUNT, error);
    if (lock < 0)
        return lock;

    struct volume volume = {.state = state};
    status = volume_open(&volume, options->options, error);
    if (status == 0) {
        struct background *background = background_start(&volume);
        status = session_serve(&volume, options, error);
        background_stop(background);
        vnodes_close_all(volume.vnodes);
        if (commit_all(&volume, status == 0 ? error : NULL) < 0 && status == 0)
            status = -EIO;
    }
    volume_close(&volume);
    return status;
}
