#include "fs/caller.h"

#include <signal.h>
#include <stdlib.h>
#include <string.h>

#include "common/log.h"
#include "fs/kernel/shutdown.h"
#include "metadata/mount_calls.h"

/* A local disk never answers EINTR, and few programs expect it of mkdir() or close(). So a wait
 * that is about to end anyway is not interrupted. */
#define INTERRUPT_AFTER SECOND

#define CHECK_EVERY (100 * MILLISECOND)

/* A call that gets nowhere for this long shows in `status`. */
#define STALL_TIME (8 * SECOND)

struct caller caller_of(fuse_req_t request)
{
    struct volume *volume = fuse_req_userdata(request);
    struct caller caller = caller_internal(volume, volume->io_timeout);
    caller.request = request;
    return caller;
}

struct caller caller_internal(struct volume *volume, int64_t patience)
{
    int64_t now = clock_now();
    return (struct caller){.volume = volume, .began = now, .deadline = {now + patience}};
}

void caller_progressed(struct caller *caller)
{
    if (caller->request)
        caller->deadline = deadline_in(caller->volume->io_timeout);
}

static uint64_t signal_mask(const char *status, const char *field)
{
    const char *line = strstr(status, field);
    return line ? strtoull(line + strlen(field), NULL, 16) : 0;
}

/* Whether the signals that await a thread are all of the kind that programs take as they go. */
static bool signals_are_routine(pid_t thread)
{
    static const int routine[] = {SIGCHLD, SIGWINCH, SIGURG, SIGPROF, SIGVTALRM, SIGIO, SIGCONT};
    g_autofree char *path = g_strdup_printf("/proc/%d/status", thread);
    g_autofree char *status = NULL;
    if (!g_file_get_contents(path, &status, NULL, NULL))
        return false;
    uint64_t pending = signal_mask(status, "\nSigPnd:") | signal_mask(status, "\nShdPnd:");
    for (size_t i = 0; i < G_N_ELEMENTS(routine); i++)
        pending &= ~(UINT64_C(1) << (routine[i] - 1));
    return (pending & ~signal_mask(status, "\nSigBlk:")) == 0;
}

static bool mount_is_shutting_down(const struct caller *caller)
{
    return shutdown_has_begun() || fuse_session_exited(caller->volume->session);
}

static bool is_interrupted(void *context)
{
    struct caller *caller = context;
    if (!caller->request)
        return false;
    if (mount_is_shutting_down(caller))
        return true;
    return fuse_req_interrupted(caller->request) &&
           (caller->waits_for_lock || (clock_now() - caller->began >= INTERRUPT_AFTER &&
                                       !signals_are_routine(fuse_req_ctx(caller->request)->pid)));
}

int caller_check(struct caller *caller)
{
    if (is_interrupted(caller))
        return -EINTR;
    if (caller->request && !caller->waits_for_lock &&
        caller->volume->io_timeout - deadline_left(caller->deadline) > STALL_TIME)
        failed_calls_note(&caller->volume->shared_page->failed_calls, true,
                          "a call waits, and gets nowhere");
    return deadline_passed(caller->deadline) ? -ETIMEDOUT : 0;
}

uint32_t caller_note(struct caller *caller)
{
    return eventcount_read(&caller->volume->shared_page->changed);
}

int caller_wait(struct caller *caller, uint32_t noted)
{
    int status = caller_check(caller);
    if (status == 0)
        eventcount_wait(&caller->volume->shared_page->changed, noted,
                        deadline_earlier(caller->deadline, deadline_in(CHECK_EVERY)));
    return status;
}

int caller_ask(struct caller *caller, const char *name, json_t *request)
{
    json_auto_t *question = request;
    int64_t began = clock_now();
    bool answered = false;
    for (uint64_t progress = 0;; mount_request_repeat(question, clock_now() - began)) {
        json_auto_t *answer = NULL;
        struct control_wait wait = {
            .deadline = caller->deadline, .cancelled = is_interrupted, .context = caller};
        int status = control_client_call(caller->volume->replicator, name, json_incref(question),
                                         &answer, &wait, &caller->error);
        if (status == -ETIMEDOUT && answered)
            return error_set(&caller->error, ETIMEDOUT,
                             "no data moved between the nodes within io_timeout");
        if (status < 0)
            return status;
        answered = true;
        struct mount_reply reply = mount_reply_unpack(answer);
        if (reply.done || reply.progress != progress)
            caller_progressed(caller);
        status = reply.done ? 0 : caller_check(caller);
        if (reply.done || status < 0)
            return status;
        progress = reply.progress;
    }
}

void caller_reply(struct caller *caller, int status)
{
    /* The process is about to lose its mount, and has been sent no signal. */
    if (status == -EINTR && mount_is_shutting_down(caller))
        status = -ENOTCONN;
    /* What goes wrong between our own parts means nothing to a program. */
    if (status == -ETIMEDOUT || status == -ECONNREFUSED || status == -ECONNRESET ||
        status == -EBADMSG || status == -ENOSYS)
        status = -EIO;
    if (status == -EIO && caller->volume->shared_page->damaged)
        error_set(&caller->error, EIO, "this node's metadata is damaged; see `aspenfs status`");
    if (status == -EIO)
        log_warning("I/O error: %s", caller->error.message[0] ? caller->error.message
                                                              : "no progress within io_timeout");
    if (status == -EIO || status == -EROFS || status == -ENOSPC)
        failed_calls_note(&caller->volume->shared_page->failed_calls, false,
                          caller->error.message[0] ? caller->error.message : g_strerror(-status));
    fuse_reply_err(caller->request, -status);
}

struct timespec time_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return now;
}
