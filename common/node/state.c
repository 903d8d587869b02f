#include "common/node/state.h"

#include <fcntl.h>
#include <ftw.h>
#include <linux/magic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "common/io.h"
#include "common/node/node_file.h"

#define NODE_FILE "node"
#define NODE_FILE_LIMIT 65536
/* Marks what an init or a join left half made, which alone may be deleted. */
#define UNFINISHED_FILE "unfinished"

static const char *const lock_files[] = {"replicator.lock", "mount.lock"};
static const char *const process_names[] = {"replicator", "mount"};

char *state_path(const struct state *state, const char *name)
{
    return g_build_filename(state->directory, name, NULL);
}

static struct state *state_new(const char *directory)
{
    char *real = realpath(directory, NULL);
    struct state *state = g_new0(struct state, 1);
    state->directory = real ? g_strdup(real) : g_canonicalize_filename(directory, NULL);
    free(real);
    state->mirror = state_path(state, "mirror");
    state->store = state_path(state, "store");
    state->outbox = state_path(state, "outbox");
    state->history = state_path(state, "history");
    state->keys = state_path(state, "keys");
    state->credentials = state_path(state, "keys/node.pem");
    state->journal = state_path(state, "journal");
    state->logs = state_path(state, "logs");
    state->shared_page = state_path(state, "vitals");
    state->socket = state_path(state, "socket");
    state->format = STATE_FORMAT;
    state->creation_lock = -1;
    return state;
}

void state_free(struct state *state)
{
    if (!state)
        return;
    char *paths[] = {state->directory,   state->mirror, state->store,      state->outbox,
                     state->history,     state->keys,   state->journal,    state->logs,
                     state->shared_page, state->socket, state->credentials};
    for (size_t i = 0; i < G_N_ELEMENTS(paths); i++)
        g_free(paths[i]);
    io_close(&state->creation_lock);
    g_free(state);
}

void state_clear(struct state **state)
{
    g_clear_pointer(state, state_free);
}

static int make_directories(const struct state *state, struct error *error)
{
    const char *paths[] = {state->mirror, state->store,   state->outbox, state->history,
                           state->keys,   state->journal, state->logs};
    for (size_t i = 0; i < G_N_ELEMENTS(paths); i++) {
        /* A frozen disk would hold up even a mkdir() that changes nothing. From one that has turned
         * read-only, the files can still be exported. */
        if (access(paths[i], F_OK) < 0 && mkdir(paths[i], 0700) < 0 && errno != EEXIST &&
            errno != EROFS)
            return error_from_errno(error, "cannot make %s", paths[i]);
    }
    return 0;
}

static int explain_unreadable(const struct state *state, const char *path, struct error *error)
{
    if (errno == ENOENT || errno == ENOTDIR)
        return error_set(error, ENOENT,
                         "there is no node in %s; make one with 'aspenfs init' or 'aspenfs join', "
                         "or name another directory with --state",
                         state->directory);
    if (errno == EACCES)
        return error_set(error, EACCES,
                         "permission denied: the node in %s belongs to another user; run this as "
                         "that user or as root",
                         state->directory);
    return error_from_errno(error, "cannot read %s", path);
}

/* Returns the length. */
static ssize_t read_node_file(const struct state *state, const char *path, char **text,
                              struct error *error)
{
    auto_close int fd = open(path, O_RDONLY | O_CLOEXEC);
    *text = g_malloc0(NODE_FILE_LIMIT + 1);
    ssize_t length = fd < 0 ? -1 : io_read_at(fd, *text, NODE_FILE_LIMIT, 0);
    return length < 0 ? explain_unreadable(state, path, error) : length;
}

int state_open(const char *directory, struct state **out, struct error *error)
{
    auto_state struct state *state = state_new(directory);
    g_autofree char *path = state_path(state, NODE_FILE), *text = NULL;
    ssize_t length = read_node_file(state, path, &text, error);
    if (length < 0)
        return length;

    int status = node_file_parse(state, text, length, error);
    if (status == -EINVAL)
        return error_wrap(error, status, "%s is damaged and must be corrected", path);
    if (status == 0)
        status = make_directories(state, error);
    if (status == 0)
        *out = g_steal_pointer(&state);
    return status;
}

int state_save(const struct state *state, struct error *error)
{
    g_autofree char *text = node_file_format(state);
    g_autofree char *path = state_path(state, NODE_FILE);
    g_autofree char *marker = state_path(state, UNFINISHED_FILE);
    int status = io_replace_file(path, slice_of_string(text), error);
    if (status == 0 && unlink(marker) == 0)
        status = io_sync_directory(state->directory, error);
    return status;
}

int state_upgrade(const struct state *state, struct error *error)
{
    if (state->format == STATE_FORMAT)
        return 0;
    g_autofree char *path = state_path(state, NODE_FILE), *old = NULL;
    ssize_t length = read_node_file(state, path, &old, error);
    if (length < 0)
        return length;
    /* These hold nothing that lasts, and are made anew by io_create_for_mapping(). */
    static const char *const mapped[] = {"vitals", "mirror/lock.mdb", "history/lock.mdb",
                                         "store/ledger"};
    for (size_t i = 0; i < G_N_ELEMENTS(mapped); i++) {
        g_autofree char *file = state_path(state, mapped[i]);
        struct statfs disk;
        if (statfs(file, &disk) == 0 && disk.f_type == BTRFS_SUPER_MAGIC)
            unlink(file);
    }
    g_autofree char *text = node_file_upgrade(old, length) ?: node_file_format(state);
    return io_replace_file(path, slice_of_string(text), error);
}

static bool has_file(const struct state *state, const char *name)
{
    g_autofree char *path = state_path(state, name);
    return access(path, F_OK) == 0;
}

static int remove_visited(const char *path, const struct stat *info G_GNUC_UNUSED,
                          int kind G_GNUC_UNUSED, struct FTW *walk G_GNUC_UNUSED)
{
    remove(path);
    return 0;
}

/* Removes what making a node puts in the directory, and nothing else. */
static void remove_contents(const struct state *state)
{
    const char *paths[] = {state->mirror, state->store,   state->outbox, state->history,
                           state->keys,   state->journal, state->logs,   state->shared_page};
    for (size_t i = 0; i < G_N_ELEMENTS(paths); i++)
        nftw(paths[i], remove_visited, 16, FTW_DEPTH | FTW_PHYS | FTW_MOUNT);
}

void state_discard(const struct state *state)
{
    g_assert(state->creation_lock >= 0);
    const char *files[] = {NODE_FILE, lock_files[PROCESS_REPLICATOR], UNFINISHED_FILE};
    remove_contents(state);
    for (size_t i = 0; i < G_N_ELEMENTS(files); i++) {
        g_autofree char *path = state_path(state, files[i]);
        unlink(path);
    }
    if (state->made_directory)
        rmdir(state->directory);
}

static int check_vacant(const struct state *state, struct error *error)
{
    if (has_file(state, NODE_FILE))
        return error_set(error, EEXIST,
                         "%s already holds a node; use it with 'aspenfs mount DIR', or name "
                         "another directory with --state",
                         state->directory);
    if (has_file(state, UNFINISHED_FILE))
        return 0;
    g_autoptr(GDir) listing = g_dir_open(state->directory, 0, NULL);
    if (!listing)
        return error_from_errno(error, "cannot use %s for a node's state", state->directory);
    for (const char *name; (name = g_dir_read_name(listing));) {
        if (strcmp(name, "lost+found") != 0)
            return error_set(error, ENOTEMPTY,
                             "%s is not empty; name a new or empty directory with --state",
                             state->directory);
    }
    return 0;
}

int state_create(const char *directory, struct state **out, struct error *error)
{
    bool missing = access(directory, F_OK) < 0;
    g_autofree char *absolute = g_canonicalize_filename(directory, NULL);
    g_autofree char *parent = g_path_get_dirname(absolute);
    if (missing && (g_mkdir_with_parents(parent, 0755) < 0 || mkdir(absolute, 0700) < 0))
        return error_set(error, errno, "cannot make %s (%s); name another directory with --state",
                         directory, g_strerror(errno));
    auto_state struct state *state = state_new(missing ? absolute : directory);
    state->made_directory = missing;
    int status = check_vacant(state, error);
    if (status < 0)
        return status;

    g_autofree char *marker = state_path(state, UNFINISHED_FILE);
    auto_close int fd = open(marker, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
    if (fd < 0 || chmod(state->directory, 0700) < 0)
        return error_from_errno(error, "cannot use %s for a node's state", state->directory);
    state->creation_lock = state_lock(state, PROCESS_REPLICATOR, error);
    if (state->creation_lock < 0)
        return state->creation_lock;
    /* Another init may have finished between the first look and the lock. */
    status = check_vacant(state, error);
    if (status < 0) {
        unlink(marker);
        return status;
    }
    remove_contents(state);
    status = make_directories(state, error);
    if (status == 0)
        *out = g_steal_pointer(&state);
    return status;
}

/* These are locks of the open file, which a look from the same process cannot drop as it would a
 * classic one. They do not tell their owner's pid, so the length of the locked range does. */
int state_lock(const struct state *state, enum process process, struct error *error)
{
    g_autofree char *path = state_path(state, lock_files[process]);
    auto_close int fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    struct flock lock = {.l_type = F_WRLCK, .l_len = getpid()};
    if (fd >= 0 && fcntl(fd, F_OFD_SETLK, &lock) == 0)
        return g_steal_fd(&fd);
    if (fd < 0 || errno != EAGAIN)
        return error_from_errno(error, "cannot lock %s", path);
    return error_set(error, EBUSY,
                     "the %s of %s is already running (pid %d); 'aspenfs stop' ends it",
                     process_names[process], state->directory, state_holder(state, process));
}

pid_t state_holder(const struct state *state, enum process process)
{
    g_autofree char *path = state_path(state, lock_files[process]);
    auto_close int fd = open(path, O_RDONLY | O_CLOEXEC);
    struct flock lock = {.l_type = F_WRLCK, .l_len = 1};
    if (fd < 0 || fcntl(fd, F_OFD_GETLK, &lock) < 0 || lock.l_type == F_UNLCK)
        return 0;
    return lock.l_len;
}
