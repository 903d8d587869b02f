#include "fs/kernel/session.h"

#include <fcntl.h>
#include <string.h>
#include <sys/sysmacros.h>
#include <sys/uio.h>
#include <unistd.h>

#include "common/io.h"
#include "common/node/mount_table.h"
#include "fs/handlers/handlers.h"
#include "fs/kernel/dispatcher.h"
#include "fs/kernel/options.h"
#include "fs/kernel/shutdown.h"

/* Each waiting request has a thread, and one must be left to hear that a wait was interrupted. */
#define THREAD_LIMIT 2048
#define IDLE_THREAD_LIMIT 16

/* Reads that wait for a dead peer must not keep others from being sent. */
#define BACKGROUND_LIMIT 1024

#define READ_AHEAD_KIB "1024"

static void handle_init(void *context G_GNUC_UNUSED, struct fuse_conn_info *connection)
{
    /* Pages are dropped by version, not by time; the kernel clears set-id bits itself. Its
     * write-back cache would ignore sizes that change elsewhere, and stays off. */
    connection->want &= ~(FUSE_CAP_AUTO_INVAL_DATA | FUSE_CAP_HANDLE_KILLPRIV);
    connection->want |= connection->capable & (FUSE_CAP_CACHE_SYMLINKS | FUSE_CAP_PARALLEL_DIROPS);
    connection->max_write = MIN(connection->max_write, (READ_BLOCKS_LIMIT - 1) * BLOCK_SIZE);
    connection->max_background = connection->congestion_threshold = BACKGROUND_LIMIT;
    connection->time_gran = 1;
}

/* copy_file_range() is left to the kernel, which copies through its cache. */
static const struct fuse_lowlevel_ops handlers = {
    .init = handle_init,
    .lookup = handle_lookup,
    .forget = handle_forget,
    .readlink = handle_readlink,
    .mknod = handle_mknod,
    .mkdir = handle_mkdir,
    .symlink = handle_symlink,
    .link = handle_link,
    .unlink = handle_unlink,
    .rmdir = handle_rmdir,
    .rename = handle_rename,
    .getattr = handle_getattr,
    .setattr = handle_setattr,
    .statfs = handle_statfs,
    .getxattr = handle_getxattr,
    .listxattr = handle_listxattr,
    .setxattr = handle_setxattr,
    .removexattr = handle_removexattr,
    .opendir = handle_opendir,
    .readdir = handle_readdir,
    .releasedir = handle_releasedir,
    .fsyncdir = handle_fsyncdir,
    .open = handle_open,
    .create = handle_create,
    .flush = handle_flush,
    .release = handle_release,
    .read = handle_read,
    .write = handle_write,
    .fsync = handle_fsync,
    .fallocate = handle_fallocate,
    .lseek = handle_lseek,
    .getlk = handle_getlk,
    .setlk = handle_setlk,
    .flock = handle_flock,
};

int session_create(struct volume *volume, const char *options, struct error *error)
{
    int status = options_check(options, error);
    if (status < 0)
        return status;
    g_autofree char *known = options_for_libfuse(options);
    g_autofree char *source = g_strconcat("fsname=", volume->state->directory, NULL);
    char *standard = NULL;
    fuse_opt_add_opt(&standard, "subtype=aspenfs,default_permissions,noatime");
    fuse_opt_add_opt_escaped(&standard, source);
    if (geteuid() == 0)
        fuse_opt_add_opt(&standard, "allow_other");

    char *words[] = {"aspenfs", "-o", standard, "-o", known};
    struct fuse_args arguments = FUSE_ARGS_INIT(*known ? 5 : 3, words);
    volume->session = fuse_session_new(&arguments, &handlers, sizeof handlers, volume);
    fuse_opt_free_args(&arguments);
    free(standard);
    if (!volume->session)
        return error_set(error, EINVAL, "cannot mount with the options '%s'; see mount.fuse3(8)",
                         options ? options : "");
    return 0;
}

/* Only root may, and only once the kernel has settled the connection. */
static void raise_read_ahead(dev_t device)
{
    g_autofree char *path =
        g_strdup_printf("/sys/class/bdi/%u:%u/read_ahead_kb", major(device), minor(device));
    auto_close int fd = open(path, O_WRONLY | O_CLOEXEC);
    if (fd >= 0)
        io_write_all(fd, READ_AHEAD_KIB, strlen(READ_AHEAD_KIB));
}

/* If the process is killed while this waits, only the closing of /dev/fuse ends the wait. So the
 * thread must not keep that open, and first gives up every descriptor. */
static void *stat_root(void *mountpoint)
{
    struct stat root;
    close_range(0, ~0U, CLOSE_RANGE_UNSHARE);
    return stat(mountpoint, &root) == 0 && root.st_ino == ROOT_INODE ? g_memdup2(&root, sizeof root)
                                                                     : NULL;
}

/* The first call that succeeds shows that the mount works. */
static void *announce(void *context)
{
    const struct mount_options *options = context;
    g_autofree struct stat *root =
        g_thread_join(g_thread_new("first call", stat_root, (void *)options->mountpoint));
    if (!root)
        return NULL;
    raise_read_ahead(root->st_dev);
    if (options->ready)
        options->ready(options->ready_context);
    return NULL;
}

static ssize_t receive(int device, void *buffer, size_t size, void *volume)
{
    return dispatcher_read(((struct volume *)volume)->dispatcher, device, buffer, size);
}

static ssize_t answer(int device, struct iovec *parts, int count, void *volume G_GNUC_UNUSED)
{
    return writev(device, parts, count);
}

static int serve(struct volume *volume)
{
    struct fuse_session *session = volume->session;
    struct fuse_loop_config *config = fuse_loop_cfg_create();
    fuse_loop_cfg_set_max_threads(config, THREAD_LIMIT);
    fuse_loop_cfg_set_idle_threads(config, IDLE_THREAD_LIMIT);
    volume->dispatcher = dispatcher_new();
    int result = fuse_session_loop_mt(session, config);
    g_clear_pointer(&volume->dispatcher, dispatcher_free);
    fuse_loop_cfg_destroy(config);
    return result;
}

int session_serve(struct volume *volume, const struct mount_options *options, struct error *error)
{
    struct fuse_session *session = volume->session;
    shutdown_catch_signals(session);
    int status = fuse_session_mount(session, options->mountpoint);
    if (status < 0) {
        shutdown_loop_left();
        return error_set(error, EPERM,
                         "cannot mount at %s; check that /dev/fuse is open to you and "
                         "that fusermount3 is installed",
                         options->mountpoint);
    }
    status = options_apply(options->options, options->mountpoint, error);
    if (status < 0) {
        shutdown_loop_left();
        fuse_session_unmount(session);
        return status;
    }
    /* If this fails, libfuse reads for itself. */
    fuse_session_custom_io(session, &(struct fuse_custom_io){.read = receive, .writev = answer},
                           fuse_session_fd(session));
    GThread *announcer = g_thread_new("announcer", announce, (void *)options);
    status = serve(volume);
    shutdown_loop_left();
    fuse_session_unmount(session);
    g_thread_join(announcer);
    return status < 0 ? error_set(error, -status, "the mount failed: %s", g_strerror(-status)) : 0;
}
