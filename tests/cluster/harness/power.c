/* Preloaded into a node whose disk can lose power. $TEST_POWER names a directory with two files.
 *
 * `boot_id` stands in for the kernel's, since the node must believe that it has been rebooted.
 * `countdown` can stop the node's processes just before the Nth time that either makes something
 * durable. Only those moments change what is on the disk, so they are all the steps there are.
 * It can also kill a process just after its next commit is on the disk. */
#include <dlfcn.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define NEXT(function) ((__typeof__(&(function)))dlsym(RTLD_NEXT, #function))

static struct countdown {
    _Atomic int steps; /* not above 0 when it is off */
    pid_t processes[2];
    _Atomic pid_t doomed;
} * countdown;

static char boot_id[PATH_MAX];

__attribute__((constructor)) static void start(void)
{
    char path[PATH_MAX];
    snprintf(boot_id, sizeof boot_id, "%s/boot_id", getenv("TEST_POWER"));
    snprintf(path, sizeof path, "%s/countdown", getenv("TEST_POWER"));
    int fd = open(path, O_RDWR | O_CLOEXEC);
    void *mapped = mmap(NULL, sizeof *countdown, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    countdown = mapped == MAP_FAILED ? NULL : mapped;
    close(fd);
}

static void step(void)
{
    if (!countdown || countdown->steps <= 0 || atomic_fetch_sub(&countdown->steps, 1) != 1)
        return;
    kill(countdown->processes[countdown->processes[0] == getpid()], SIGSTOP);
    raise(SIGSTOP);
}

int open(const char *path, int flags, ...)
{
    va_list rest;
    va_start(rest, flags);
    mode_t mode = va_arg(rest, mode_t);
    va_end(rest);
    return NEXT(open)(strcmp(path, "/proc/sys/kernel/random/boot_id") ? path : boot_id, flags,
                      mode);
}

int open64(const char *path, int flags, ...) __attribute__((alias("open")));

int fsync(int fd)
{
    step();
    return NEXT(fsync)(fd);
}

int fdatasync(int fd)
{
    step();
    return NEXT(fdatasync)(fd);
}

int syncfs(int fd)
{
    step();
    return NEXT(syncfs)(fd);
}

/* LMDB ends a commit with a synchronous write. */
ssize_t pwrite(int fd, const void *data, size_t length, off_t offset)
{
    bool commits =
        countdown && (countdown->steps > 0 || countdown->doomed) && (fcntl(fd, F_GETFL) & O_DSYNC);
    if (commits)
        step();
    ssize_t written = pwrite64(fd, data, length, offset);
    if (commits && countdown->doomed == getpid())
        raise(SIGKILL);
    return written;
}
