#include "common/node/logs.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/io.h"
#include "common/log.h"

#define LOG_LIMIT (4 << 20)

char *logs_path(const struct state *state, enum process process)
{
    return g_build_filename(state->logs, process == PROCESS_MOUNT ? "mount.log" : "replicator.log",
                            NULL);
}

/* In place, because another process may be the one that writes it. */
static void trim(const char *path)
{
    auto_close int fd = open(path, O_RDWR | O_CLOEXEC);
    struct stat info;
    if (fd < 0 || fstat(fd, &info) < 0 || info.st_size <= LOG_LIMIT)
        return;
    g_autofree char *tail = g_malloc(LOG_LIMIT);
    ssize_t length = io_read_at(fd, tail, LOG_LIMIT, info.st_size - LOG_LIMIT);
    if (ftruncate(fd, 0) < 0 || length < 0)
        return;
    g_autofree char *old = g_strconcat(path, ".old", NULL);
    struct error error;
    if (io_replace_file(old, (struct slice){tail, length}, &error) < 0)
        log_warning("%s", error.message);
}

void logs_trim(const struct state *state)
{
    for (enum process process = PROCESS_REPLICATOR; process <= PROCESS_MOUNT; process++) {
        g_autofree char *path = logs_path(state, process);
        trim(path);
    }
}
