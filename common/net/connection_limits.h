/* The server's connections, and who is shut out: strangers that do not finish a handshake, callers
 * that trickle a request, and revoked members. */
#pragma once

#include "common/deadline.h"
#include "common/net/credentials.h"

struct connection_limits;

struct connection_slot {
    int socket;
    struct identity identity; /* zero until its first request */
    struct deadline deadline;
};

struct connection_limits *connection_limits_new(void);
void connection_limits_free(struct connection_limits *limits);

/* A new connection slot has a few seconds to identify itself. Leave before the socket is closed. */
struct connection_slot *connection_limits_enter(struct connection_limits *limits, int socket);
void connection_limits_leave(struct connection_limits *limits, struct connection_slot *slot);
void connection_limits_identify(struct connection_limits *limits, struct connection_slot *slot,
                                const struct identity *identity);
bool connection_slot_is_known(const struct connection_slot *slot);

/* The connection slot's socket is shut down at the deadline, unless it is given another before. */
void connection_limits_set_deadline(struct connection_limits *limits, struct connection_slot *slot,
                                    struct deadline deadline);

void connection_limits_revoke(struct connection_limits *limits, uint32_t member);
void connection_limits_reinstate(struct connection_limits *limits, uint32_t member);
bool connection_limits_is_revoked(struct connection_limits *limits, uint32_t member);
