/* Clearing up after a commit that the disk refused. LMDB keeps nothing of it, but Linux does. */
#include <fcntl.h>
#include <linux/fiemap.h>
#include <linux/fs.h>
#include <linux/magic.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "common/log.h"
#include "metadata/db/environment.h"
#include "metadata/db/trap.h"

#define EXTENTS_AT_ONCE 256

/* ext4 takes a page whose write failed for written, and still has its block down as blank. The next
 * commit would write that page again, succeed, and leave zeroes on the disk. Dropping the cache
 * does not help, since it spares mapped pages. No commit that succeeded lies in a blank block. */
void environment_punch_blank_blocks(int fd)
{
    struct statfs disk;
    if (fstatfs(fd, &disk) < 0 || disk.f_type != EXT4_SUPER_MAGIC)
        return;
    g_autofree struct fiemap *map =
        g_malloc0(sizeof *map + EXTENTS_AT_ONCE * sizeof *map->fm_extents);
    for (uint64_t start = 0;;) {
        *map = (struct fiemap){.fm_start = start,
                               .fm_length = FIEMAP_MAX_OFFSET,
                               .fm_flags = FIEMAP_FLAG_SYNC,
                               .fm_extent_count = EXTENTS_AT_ONCE};
        if (ioctl(fd, FS_IOC_FIEMAP, map) < 0 || map->fm_mapped_extents == 0)
            return;
        for (unsigned i = 0; i < map->fm_mapped_extents; i++) {
            const struct fiemap_extent *extent = &map->fm_extents[i];
            if (extent->fe_flags & FIEMAP_EXTENT_UNWRITTEN &&
                fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, extent->fe_logical,
                          extent->fe_length) < 0)
                log_warning("cannot clear up after a commit that failed: %s", g_strerror(errno));
            start = extent->fe_logical + extent->fe_length;
        }
    }
}

/* The file gives up what the last commit does not reach, and the cache what it can. */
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
        environment_punch_blank_blocks(fd);
    }
    mdb_txn_abort(writer);
}
