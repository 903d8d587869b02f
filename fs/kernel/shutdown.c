#include "fs/kernel/shutdown.h"

#include <errno.h>
#include <linux/fuse.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/uio.h>

/* FUSE_NOTIFY_PRUNE, of protocol 7.45, which most releases of libfuse cannot send. */
#define NOTICE_PRUNE 9

struct prune_notice {
    struct fuse_out_header header;
    uint32_t count, reserved[3];
};

static struct fuse_session *_Atomic looping;
static pthread_t loop_thread;
static atomic_bool begun;
static atomic_uint notices; /* that are in the kernel */
static atomic_int put_off;  /* the signal that waits for them, or 0 */

static void on_signal(int number)
{
    struct fuse_session *session = looping;
    begun = true;
    put_off = number;
    if (session && notices == 0 && atomic_exchange(&put_off, 0))
        fuse_session_exit(session);
}

void shutdown_catch_signals(struct fuse_session *session)
{
    static const int numbers[] = {SIGHUP, SIGINT, SIGTERM};
    looping = session;
    loop_thread = pthread_self();
    /* Without SA_RESTART: being interrupted is what wakes the loop. */
    struct sigaction action = {.sa_handler = on_signal}, old;
    for (size_t i = 0; i < sizeof numbers / sizeof *numbers; i++)
        if (sigaction(numbers[i], NULL, &old) == 0 && old.sa_handler != SIG_IGN)
            sigaction(numbers[i], &action, NULL);
}

void shutdown_loop_left(void)
{
    looping = NULL;
    begun = true;
}

bool shutdown_has_begun(void)
{
    return begun;
}

static int notice_done(int status)
{
    int number = --notices == 0 ? atomic_exchange(&put_off, 0) : 0;
    if (number)
        pthread_kill(loop_thread, number);
    return status;
}

int notify_pages(struct fuse_session *session, uint64_t inode, off_t offset)
{
    notices++;
    return notice_done(begun ? -ENOTCONN
                             : fuse_lowlevel_notify_inval_inode(session, inode, offset, 0));
}

int notify_name(struct fuse_session *session, uint64_t parent, const char *name)
{
    notices++;
    return notice_done(
        begun ? -ENOTCONN : fuse_lowlevel_notify_inval_entry(session, parent, name, strlen(name)));
}

int notify_unwanted(struct fuse_session *session, const uint64_t *inodes, uint32_t count)
{
    size_t length = count * sizeof *inodes;
    struct prune_notice notice = {{.len = sizeof notice + length, .error = NOTICE_PRUNE},
                                  .count = count};
    struct iovec parts[] = {{&notice, sizeof notice}, {(void *)inodes, length}};
    notices++;
    if (begun)
        return notice_done(-ENOTCONN);
    return notice_done(writev(fuse_session_fd(session), parts, 2) < 0 ? -errno : 0);
}
