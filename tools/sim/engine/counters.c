#include "tools/sim/engine/counters.h"

static struct counters combine(struct counters a, int sign, struct counters b)
{
    a.reads += sign * b.reads;
    a.writes += sign * b.writes;
    a.hits += sign * b.hits;
    a.answered += sign * b.answered;
    a.late += sign * b.late;
    a.unserved += sign * b.unserved;
    a.copies_made += sign * b.copies_made;
    a.requested_bytes += sign * b.requested_bytes;
    a.wan_bytes += sign * b.wan_bytes;
    a.predicted_bytes += sign * b.predicted_bytes;
    a.link_bytes += sign * b.link_bytes;
    a.stored_bytes += sign * b.stored_bytes;
    a.waiting += sign * b.waiting;
    a.late_waiting += sign * b.late_waiting;
    return a;
}

struct counters counters_plus(struct counters a, struct counters b)
{
    return combine(a, 1, b);
}

struct counters counters_minus(struct counters a, struct counters b)
{
    return combine(a, -1, b);
}

double counters_hit_ratio(struct counters counters)
{
    return counters.reads ? (double)counters.hits / counters.reads : 0;
}

double counters_wan_ratio(struct counters counters)
{
    return counters.requested_bytes > 0 ? counters.wan_bytes / counters.requested_bytes : 0;
}

double counters_response_time(struct counters counters)
{
    return counters.answered ? counters.waiting / counters.answered : 0;
}
