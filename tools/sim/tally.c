#include "tools/sim/tally.h"

static struct tally combine(struct tally a, int sign, struct tally b)
{
    a.reads += sign * b.reads;
    a.writes += sign * b.writes;
    a.hits += sign * b.hits;
    a.answered += sign * b.answered;
    a.unserved += sign * b.unserved;
    a.copies_made += sign * b.copies_made;
    a.requested_bytes += sign * b.requested_bytes;
    a.wan_bytes += sign * b.wan_bytes;
    a.predicted_bytes += sign * b.predicted_bytes;
    a.link_bytes += sign * b.link_bytes;
    a.stored_bytes += sign * b.stored_bytes;
    a.waiting += sign * b.waiting;
    return a;
}

struct tally tally_plus(struct tally a, struct tally b)
{
    return combine(a, 1, b);
}

struct tally tally_minus(struct tally a, struct tally b)
{
    return combine(a, -1, b);
}

double tally_hit_ratio(struct tally tally)
{
    return tally.reads ? (double)tally.hits / tally.reads : 0;
}

double tally_wan_ratio(struct tally tally)
{
    return tally.requested_bytes > 0 ? tally.wan_bytes / tally.requested_bytes : 0;
}

double tally_response_time(struct tally tally)
{
    return tally.answered ? tally.waiting / tally.answered : 0;
}
