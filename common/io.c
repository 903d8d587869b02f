#include "common/io.h"

#include <fcntl.h>
#include <linux/fs.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

void io_close(int *fd)
{
    if (*fd >= 0)
        close(*fd);
    *fd = -1;
}

int io_write_all(int fd, const void *data, size_t length)
{
    for (size_t done = 0; done < length;) {
        ssize_t count = write(fd, (const char *)data + done, length - done);
        if (count < 0 && errno != EINTR)
            return -errno;
        done += MAX(count, 0);
    }
    return 0;
}

int io_write_at(int fd, const void *data, size_t length, uint64_t offset)
{
    for (size_t done = 0; done < length;) {
        ssize_t count = pwrite(fd, (const char *)data + done, length - done, offset + done);
        if (count < 0 && errno != EINTR)
            return -errno;
        done += MAX(count, 0);
    }
    return 0;
}

ssize_t io_read_at(int fd, void *data, size_t length, uint64_t offset)
{
    size_t done = 0;
    while (done < length) {
        ssize_t count = pread(fd, (char *)data + done, length - done, offset + done);
        if (count == 0)
            break;
        if (count < 0 && errno != EINTR)
            return -errno;
        done += MAX(count, 0);
    }
    return done;
}

void io_avoid_copy_on_write(int fd)
{
    int flags;
    if (ioctl(fd, FS_IOC_GETFLAGS, &flags) == 0)
        ioctl(fd, FS_IOC_SETFLAGS, &(int){flags | FS_NOCOW_FL});
}

void io_create_for_mapping(int directory, const char *path)
{
    auto_close int fd = openat(directory, path, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (fd >= 0)
        io_avoid_copy_on_write(fd);
}

/* XFS and btrfs refuse on a full disk even if there is nothing to allocate. */
int io_allocate(int fd, uint64_t length)
{
    struct stat file;
    if (fstat(fd, &file) == 0 && (uint64_t)file.st_size >= length &&
        (uint64_t)file.st_blocks * 512 >= length)
        return 0;
    return -posix_fallocate(fd, 0, length);
}

/* A mirror is mapped up to three times while it is replaced. */
#define MAPS_AT_ONCE 4
#define LEAST_MAP ((size_t)16 << 20)

size_t io_mappable(uint64_t wanted)
{
    size_t size = MIN(wanted, SIZE_MAX / 2 / MAPS_AT_ONCE + 1);
    for (; size > LEAST_MAP; size /= 2) {
        void *trial = mmap(NULL, size * MAPS_AT_ONCE, PROT_NONE,
                           MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
        if (trial != MAP_FAILED && munmap(trial, size * MAPS_AT_ONCE) == 0)
            break;
    }
    return size;
}

int io_sync_directory(const char *path, struct error *error)
{
    auto_close int fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0 || fsync(fd) < 0)
        return error_from_errno(error, "cannot sync %s", path);
    return 0;
}

int io_replace_file(const char *path, struct slice content, struct error *error)
{
    g_autofree char *next = g_strconcat(path, ".next", NULL);
    auto_close int fd = open(next, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    if (fd < 0 || io_write_all(fd, content.data, content.length) < 0 || fsync(fd) < 0 ||
        rename(next, path) < 0) {
        int status = error_from_errno(error, "cannot write %s", path);
        unlink(next);
        return status;
    }
    g_autofree char *directory = g_path_get_dirname(path);
    return io_sync_directory(directory, error);
}

int io_write_checked(const char *path, GByteArray *content, struct error *error)
{
    encode_checksum(content, checksum_of(content->data, content->len));
    return io_replace_file(path, slice_of_array(content), error);
}

GByteArray *io_read_checked(const char *path)
{
    g_autofree char *bytes = NULL;
    size_t length;
    struct checksum stored;
    if (!g_file_get_contents(path, &bytes, &length, NULL) || length < sizeof stored ||
        length > UINT_MAX)
        return NULL;
    length -= sizeof stored;
    memcpy(&stored, bytes + length, sizeof stored);
    if (!checksum_equal(stored, checksum_of(bytes, length)))
        return NULL;
    return g_byte_array_new_take((uint8_t *)g_steal_pointer(&bytes), length);
}
