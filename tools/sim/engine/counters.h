/* What a simulation counts, for a site or for all. */
#pragma once

#include <stdint.h>

struct counters {
    uint64_t reads, writes;
    uint64_t hits;     /* reads of a whole copy in the reader's own site */
    uint64_t answered; /* reads that have ended well */
    uint64_t late;     /* those of them whose file was already on its way */
    uint64_t unserved; /* requests for which no node, or no copy, was up */
    uint64_t copies_made;
    /* Sums over a long trace of large files outgrow 64 bits; these are exact up to 8 PiB. */
    double requested_bytes; /* by reads */
    double wan_bytes;       /* that entered the site */
    double predicted_bytes; /* those of them that no read or write had asked for */
    double link_bytes;      /* counted once for each link crossed */
    double stored_bytes;    /* of the copies made */
    double waiting;         /* seconds, over all answered reads */
    double late_waiting;    /* the part of that which the late ones waited */
};

struct counters counters_plus(struct counters a, struct counters b);
struct counters counters_minus(struct counters a, struct counters b);

/* Each is 0 if there was no read. */
double counters_hit_ratio(struct counters counters);
double counters_wan_ratio(struct counters counters); /* WAN bytes over bytes read */
double counters_response_time(struct counters counters);
