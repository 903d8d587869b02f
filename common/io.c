#include "common/io.h"

#include <fcntl.h>
#include <stdio.h>
#include <string.h>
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
