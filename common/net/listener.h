/* A listening TCP socket. */
#pragma once

#include <stdint.h>

#include "common/error.h"

/* Binds host:port or [host]:port. Returns the socket, or a negative errno. */
int listener_open(const char *address, struct error *error);
uint16_t listener_port(int socket);
