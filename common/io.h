/* Whole reads and writes, and files that survive a crash. */
#pragma once

#include <sys/types.h>

#include "common/codec.h"
#include "common/error.h"

/* `auto_close int fd = open(...)` closes it at the end of the scope, if it is not negative. */
#define auto_close __attribute__((cleanup(io_close)))
void io_close(int *fd);

/* Return 0 or a negative errno. */
int io_write_all(int fd, const void *data, size_t length);
int io_write_at(int fd, const void *data, size_t length, uint64_t offset);

/* Returns the bytes read, fewer only at the end of the file, or a negative errno. */
ssize_t io_read_at(int fd, void *data, size_t length, uint64_t offset);

/* For a file that is still empty. btrfs then needs no room to overwrite what it has allocated. */
void io_avoid_copy_on_write(int fd);

/* A store to a mapped file raises SIGBUS if the disk then has no room for it. So such a file is
 * made with the first of these, which keeps btrfs from copying on write, and is allocated with the
 * second. The first does nothing if the file exists. */
void io_create_for_mapping(int directory, const char *path);
int io_allocate(int fd, uint64_t length);

/* `wanted`, or less if the address space is too small to spare that much for one map. */
size_t io_mappable(uint64_t wanted);

/* Makes the names in a directory durable. */
int io_sync_directory(const char *path, struct error *error);

/* Replaces a private file: after a crash it holds the old content or the new. */
int io_replace_file(const char *path, struct slice content, struct error *error);

/* io_replace_file(), having appended a checksum to `content`. */
int io_write_checked(const char *path, GByteArray *content, struct error *error);

/* The content of such a file; NULL if it is missing, unreadable or damaged. */
GByteArray *io_read_checked(const char *path);
