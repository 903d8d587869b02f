#include "tools/cli/process.h"

#include <fcntl.h>
#include <malloc.h>
#include <signal.h>
#include <stddef.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "common/control/control.h"
#include "common/io.h"
#include "common/node/logs.h"

/* A launched process writes to this descriptor: a NUL if it is ready, else why it failed. */
#define LAUNCHER_VARIABLE "ASPENFS_LAUNCHED"
#define LAUNCHER_FD 3

#define START_TIME (60 * SECOND)
#define END_TIME (90 * SECOND)
#define TRIM_SECONDS 5

static int check_owner(const struct state *state, struct error *error)
{
    struct stat info;
    if (stat(state->directory, &info) == 0 && info.st_uid != geteuid())
        return error_set(error, EPERM, "the node in %s belongs to user %u; start it as that user",
                         state->directory, info.st_uid);
    return 0;
}

static int spawn(const struct state *state, const char *const *arguments, int log, int launcher,
                 struct error *error)
{
    g_autofree char *program = g_file_read_link("/proc/self/exe", NULL);
    g_autoptr(GStrvBuilder) builder = g_strv_builder_new();
    g_strv_builder_add(builder, program ? program : "aspenfs");
    g_strv_builder_addv(builder, (const char **)arguments);
    g_strv_builder_add_many(builder, "--state", state->directory, NULL);
    g_auto(GStrv) argv = g_strv_builder_end(builder);
    g_auto(GStrv) environment = g_environ_setenv(g_get_environ(), LAUNCHER_VARIABLE, "1", true);
    environment = g_environ_unsetenv(environment, "NOTIFY_SOCKET");

    g_autoptr(GError) failure = NULL;
    if (!g_spawn_async_with_pipes_and_fds("/", (const char *const *)argv,
                                          (const char *const *)environment, G_SPAWN_SEARCH_PATH,
                                          NULL, NULL, -1, log, log, &launcher, &(int){LAUNCHER_FD},
                                          1, NULL, NULL, NULL, NULL, &failure))
        return error_set(error, ECHILD, "%s", failure->message);
    return 0;
}

int process_launch(const struct state *state, enum process process, const char *const *arguments,
                   struct error *error)
{
    int status = check_owner(state, error);
    if (status < 0)
        return status;
    g_autofree char *path = logs_path(state, process);
    auto_close int log = open(path, O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC, 0600);
    int ends[2];
    if (log < 0 || pipe2(ends, O_CLOEXEC) < 0)
        return error_from_errno(error, "cannot open %s", path);
    auto_close int from_child = ends[0];
    status = spawn(state, arguments, log, ends[1], error);
    close(ends[1]);
    if (status < 0)
        return status;

    char word[sizeof error->message] = "";
    if (read(from_child, word, sizeof word - 1) <= 0)
        return error_set(error, ECHILD, "'aspenfs %s' ended as it started; see %s", arguments[0],
                         path);
    return *word ? error_set(error, ECHILD, "%s", word) : 0;
}

bool process_was_launched(void)
{
    return getenv(LAUNCHER_VARIABLE) != NULL;
}

static int ping(const struct state *state, struct error *error)
{
    struct control_client *client = control_client_new(state->socket, false);
    struct control_wait wait = {.deadline = deadline_in(START_TIME)};
    int status = control_client_call(client, "ping", NULL, NULL, &wait, error);
    control_client_free(client);
    return status;
}

int process_ensure_replicator(const struct state *state, bool provisional, struct error *error)
{
    const char *arguments[] = {"serve", provisional ? "--provisional" : NULL, NULL};
    /* One that holds the lock and does not answer is starting, or on its way out. */
    for (struct deadline deadline = deadline_in(START_TIME);;) {
        if (!state_holder(state, PROCESS_REPLICATOR)) {
            int status = process_launch(state, PROCESS_REPLICATOR, arguments, error);
            if (status == 0)
                return 1;
            if (!state_holder(state, PROCESS_REPLICATOR))
                return status;
        }
        int status = ping(state, error);
        if ((status != -ECONNREFUSED && status != -ECONNRESET) || deadline_passed(deadline))
            return status;
        g_usleep(20 * G_TIME_SPAN_MILLISECOND);
    }
}

/* The allocator keeps what a burst of work has freed unless it is asked to give it back. */
static void *trim_for_ever(void *unused G_GNUC_UNUSED)
{
    for (;;) {
        sleep(TRIM_SECONDS);
        malloc_trim(0);
    }
    return NULL;
}

int process_settle_in(const struct state *state, struct error *error)
{
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) == 0) {
        files.rlim_cur = files.rlim_max;
        setrlimit(RLIMIT_NOFILE, &files);
    }
    /* Few arenas, however many threads; and transfer buffers come from them, not from mmap(). */
    mallopt(M_ARENA_MAX, 4);
    mallopt(M_MMAP_THRESHOLD, 4 << 20);
    mallopt(M_TRIM_THRESHOLD, 8 << 20);

    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, &before);
    g_thread_unref(g_thread_new("trim", trim_for_ever, NULL));
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (process_was_launched())
        fcntl(LAUNCHER_FD, F_SETFD, FD_CLOEXEC);
    return check_owner(state, error);
}

static void tell_launcher(const char *word)
{
    if (!process_was_launched())
        return;
    io_write_all(LAUNCHER_FD, word, strlen(word) + 1);
    /* The number stays taken, so that a second word cannot land in some other file. */
    auto_close int nowhere = open("/dev/null", O_WRONLY | O_CLOEXEC);
    dup3(nowhere, LAUNCHER_FD, O_CLOEXEC);
}

static void tell_systemd(const char *word)
{
    const char *path = getenv("NOTIFY_SOCKET");
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    if (!path ||
        g_strlcpy(address.sun_path, path, sizeof address.sun_path) >= sizeof address.sun_path)
        return;
    if (*path == '@')
        address.sun_path[0] = '\0';
    auto_close int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    sendto(fd, word, strlen(word), MSG_NOSIGNAL, (struct sockaddr *)&address,
           offsetof(struct sockaddr_un, sun_path) + strlen(path));
}

void process_report_ready(void *unused G_GNUC_UNUSED)
{
    /* No sooner: autofs lets only its own process group look at a point that is being mounted. */
    if (process_was_launched())
        setsid();
    tell_launcher("");
    tell_systemd("READY=1");
}

void process_report_failure(const char *message)
{
    tell_launcher(*message ? message : "it failed");
}

int process_await_end(const struct state *state, enum process process, struct error *error)
{
    struct deadline deadline = deadline_in(END_TIME);
    /* A service manager may start the next one at once: wait only for this one. */
    pid_t pid = state_holder(state, process);
    while (pid && state_holder(state, process) == pid) {
        if (deadline_passed(deadline))
            return error_set(error, ETIMEDOUT, "process %d does not end; see the logs in %s", pid,
                             state->logs);
        g_usleep(10 * G_TIME_SPAN_MILLISECOND);
    }
    return 0;
}

/* The lock tells the number that its holder has in its own pid namespace, which may not be ours. */
static bool holds_file_in(pid_t pid, const char *directory)
{
    g_autofree char *descriptors = g_strdup_printf("/proc/%d/fd", pid);
    g_autoptr(GDir) listing = g_dir_open(descriptors, 0, NULL);
    for (const char *name; listing && (name = g_dir_read_name(listing));) {
        g_autofree char *link = g_build_filename(descriptors, name, NULL);
        g_autofree char *target = g_file_read_link(link, NULL);
        if (target && g_str_has_prefix(target, directory))
            return true;
    }
    return false;
}

int process_end(const struct state *state, enum process process, struct error *error)
{
    pid_t pid = state_holder(state, process);
    if (!pid)
        return 0;
    if (!holds_file_in(pid, state->directory) && state_holder(state, process) == pid)
        return error_set(error, ESRCH, "the node in %s runs in another container; stop it there",
                         state->directory);
    if (kill(pid, SIGTERM) < 0 && errno != ESRCH)
        return error_from_errno(error, "cannot end process %d", pid);
    return process_await_end(state, process, error);
}
