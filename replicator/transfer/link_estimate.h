/* What transfers show of the way from a peer, and from that how much to ask of it at once.
 *
 * The window is twice what the link holds. That keeps it full, and keeps the queue at its narrowest
 * point to about one round trip, which is all that a small read then has to wait behind. Nothing
 * here reads a clock. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Start with zeroes. Times are in nanoseconds, rates in bytes a second. */
struct link_estimate {
    int64_t round_trip, round_trip_at; /* the least seen lately, and when */
    double rate;                       /* of pieces */
    double wire_rate;                  /* of the same as they travel, compressed or not */
    uint64_t delivered, wire_delivered;
    uint64_t successes;
    unsigned failures; /* calls in a row */
    int64_t failed_at;
};

/* The state of a link as a call began. */
struct link_probe {
    int64_t at;
    uint64_t delivered, wire_delivered;
    uint64_t flying; /* bytes asked for and not yet delivered, before this call's */
    uint64_t asked;
};

struct link_probe link_estimate_begin(const struct link_estimate *link, int64_t now,
                                      uint64_t flying, uint64_t asked);
void link_estimate_note_delivery(struct link_estimate *link, uint64_t bytes, uint64_t wire_bytes);
void link_estimate_note_success(struct link_estimate *link, const struct link_probe *probe,
                                int64_t first_byte, int64_t end);
void link_estimate_note_failure(struct link_estimate *link, int64_t now);

/* The first calls include a handshake, and an old measure may no longer hold. */
bool link_estimate_knows_round_trip(const struct link_estimate *link, int64_t now);

uint64_t link_estimate_window(const struct link_estimate *link);

/* Whether to turn to others first. A peer that failed is given another chance after a while. */
bool link_estimate_is_failing(const struct link_estimate *link, int64_t now);

/* How long a call may go without a byte. It grows with each failure, for peers that are only slow.
 */
int64_t link_estimate_patience(const struct link_estimate *link);
