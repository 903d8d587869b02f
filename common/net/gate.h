/* The server's connections, and who is shut out: strangers that do not finish a handshake, callers
 * that trickle a request, and revoked members. */
#pragma once

#include "common/deadline.h"
#include "common/net/credentials.h"

struct gate;

struct visitor {
    int socket;
    struct identity identity; /* zero until its first request */
    struct deadline deadline;
};

struct gate *gate_new(void);
void gate_free(struct gate *gate);

/* A new visitor has a few seconds to identify itself. Leave before the socket is closed. */
struct visitor *gate_enter(struct gate *gate, int socket);
void gate_leave(struct gate *gate, struct visitor *visitor);
void gate_identify(struct gate *gate, struct visitor *visitor, const struct identity *identity);
bool visitor_is_known(const struct visitor *visitor);

/* The visitor's socket is shut down at the deadline, unless it is given another before. */
void gate_set_deadline(struct gate *gate, struct visitor *visitor, struct deadline deadline);

void gate_revoke(struct gate *gate, uint32_t member);
bool gate_is_revoked(struct gate *gate, uint32_t member);
