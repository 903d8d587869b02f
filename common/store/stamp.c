/* A replica's own word on which version it holds, for when no mirror can say.
 *
 * It is an extended attribute of the plain file, so it costs a small file no second inode and no
 * second sync, and it goes when the replica does. On a filesystem without them there is none. */
#include <fcntl.h>
#include <sys/xattr.h>

#include "common/io.h"
#include "common/store/internal.h"

#define ATTRIBUTE "user.aspenfs"
#define STAMP_LIMIT 96

/* Salted, so that a file that is copied under another name does not keep its stamp. */
static uint32_t check_of(const struct replica *replica, const void *bytes, size_t length)
{
    struct checksum checksum = checksum_of(bytes, length);
    uint32_t check = replica->inode;
    for (unsigned i = 0; i < sizeof check; i++)
        check ^= (uint32_t)checksum.bytes[i] << 8 * i;
    return check;
}

void replica_set_stamp(struct replica *replica, const struct version *version, struct stamp stamp)
{
    g_autoptr(GByteArray) bytes = g_byte_array_sized_new(STAMP_LIMIT);
    encode_version(bytes, version);
    encode_number(bytes, stamp.term);
    encode_number(bytes, stamp.position);
    encode_number(bytes, check_of(replica, bytes->data, bytes->len));
    auto_close int fd = store_open_file(replica->store, replica->inode, FILE_PLAIN, 0);
    /* No stamp is better than an old one. */
    if (fd >= 0 && fsetxattr(fd, ATTRIBUTE, bytes->data, bytes->len, 0) < 0)
        fremovexattr(fd, ATTRIBUTE);
}

void replica_clear_stamp(struct replica *replica)
{
    auto_close int fd = store_open_file(replica->store, replica->inode, FILE_PLAIN, 0);
    if (fd >= 0)
        fremovexattr(fd, ATTRIBUTE);
}

bool replica_get_stamp(struct replica *replica, struct version *version, struct stamp *stamp)
{
    uint8_t bytes[STAMP_LIMIT];
    auto_close int fd = store_open_file(replica->store, replica->inode, FILE_PLAIN, 0);
    ssize_t length = fd < 0 ? -1 : fgetxattr(fd, ATTRIBUTE, bytes, sizeof bytes);
    struct decoder in = decoder_of((struct slice){bytes, MAX(length, 0)});
    *version = decode_version(&in);
    stamp->term = decode_number(&in, UINT64_MAX);
    stamp->position = decode_number(&in, INT64_MAX);
    if (in.failed)
        return false;
    uint32_t check = check_of(replica, bytes, length - in.left);
    return decode_number(&in, UINT32_MAX) == check && decoder_finished(&in);
}
