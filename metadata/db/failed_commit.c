/* Clearing up after a commit that the disk refused. LMDB keeps nothing of it, but Linux does. */
#include <fcntl.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/log.h"
#include "metadata/db/environment.h"
#include "metadata/db/trap.h"

/* ext4 takes a page whose write failed for written, and still has its block down as blank. The next
 * commit would write that page again, succeed, and leave zeroes on the disk. So the file gives up
 * what the last commit does not reach, and the cache what it can. */
static void discard_pages(const struct environment *environment, int fd, const struct stat *file)
{
    MDB_envinfo info;
    mdb_env_info(environment->lmdb, &info);
    off_t end = (info.me_last_pgno + 1) * environment->page_size;
    if (file->st_size > end && ftruncate(fd, end) < 0)
        log_warning("cannot trim the metadata: %s", g_strerror(errno));
    posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
}

/* Each descriptor is told of a failure once. LMDB ends a commit through a second one, which it does
 * not show, and takes an error there for fatal. */
static void tell_other_descriptors(const struct stat *file)
{
    g_autoptr(GDir) descriptors = g_dir_open("/proc/self/fd", 0, NULL);
    for (const char *name; descriptors && (name = g_dir_read_name(descriptors));) {
        int fd = g_ascii_strtoll(name, NULL, 10);
        struct stat other;
        if (fstat(fd, &other) == 0 && other.st_dev == file->st_dev && other.st_ino == file->st_ino)
            fdatasync(fd);
    }
}

void environment_recover(struct environment *environment)
{
    MDB_txn *writer;
    int status = TRAPPED(mdb_txn_begin(environment->lmdb, NULL, 0, &writer));
    /* LMDB cannot tell which commit the disk has, and refuses even to read until it is reopened. */
    if (status == MDB_PANIC) {
        log_error("the disk has refused the last write of a commit of the metadata, so this "
                  "process must end; check that disk, and start the node again");
        _exit(EXIT_FAILURE);
    }
    if (status)
        return;
    int fd;
    struct stat file;
    if (mdb_env_get_fd(environment->lmdb, &fd) == 0 && fstat(fd, &file) == 0) {
        discard_pages(environment, fd, &file);
        tell_other_descriptors(&file);
    }
    mdb_txn_abort(writer);
}
