/* What the two ends of the control socket share. A frame is a JSON object behind a version byte and
 * four bytes of length, the most significant first. */
#pragma once

#include <sys/un.h>

#include "common/control/control.h"

/* Each returns 0, -ETIMEDOUT, -EINTR, -ECONNRESET, -EMSGSIZE, or -EPROTO for what is no frame of
 * this version. After any failure but frame_send()'s -EMSGSIZE, the connection is of no more use.
 */
int frame_send(int socket, const json_t *message, const struct control_wait *wait);
int frame_receive(int socket, json_t **message, const struct control_wait *wait);

/* Sleeps until the socket has one of `events`, or for a moment if it is negative. It may wake
 * early. Returns 0, -ETIMEDOUT or -EINTR. */
int frame_await(int socket, short events, const struct control_wait *wait);

/* An address for a path of any length, by way of its directory. Returns that directory's
 * descriptor, which must stay open while the address is used, or a negative errno. */
int frame_address(const char *path, struct sockaddr_un *address);

/* An address that takes no inode, for a disk that is full. Anybody may bind it, and it is known
 * only in one network namespace. Returns the user who owns the directory. */
uid_t frame_spare_address(int directory, struct sockaddr_un *address);
