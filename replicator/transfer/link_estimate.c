#include "replicator/transfer/link_estimate.h"

#include "common/deadline.h"

#define WINDOW_AT_FIRST (UINT64_C(1) << 20)
#define WINDOW_LEAST (UINT64_C(256) << 10)
#define WINDOW_MOST (UINT64_C(32) << 20)

/* What the two ends take over a call, which on a fast network is more than the way does. */
#define HANDLING_TIME (2 * MILLISECOND)

/* On a near link, a window of less than this would be spent in calls too small to be cheap. */
#define LEAST_WINDOW_TIME (12 * MILLISECOND)

#define ROUND_TRIP_LIFE (30 * SECOND)
#define ROUND_TRIP_SAMPLES 4

struct link_probe link_estimate_begin(const struct link_estimate *link, int64_t now,
                                      uint64_t flying, uint64_t asked)
{
    return (struct link_probe){now, link->delivered, link->wire_delivered, flying, asked};
}

void link_estimate_note_delivery(struct link_estimate *link, uint64_t bytes, uint64_t wire_bytes)
{
    link->delivered += bytes;
    link->wire_delivered += wire_bytes;
}

/* Follows a rise at once, and a fall slowly. */
static void follow(double *rate, double sample)
{
    *rate = sample > *rate ? sample : *rate + (sample - *rate) / 16;
}

void link_estimate_note_success(struct link_estimate *link, const struct link_probe *probe,
                                int64_t first_byte, int64_t end)
{
    link->failures = 0;
    link->successes++;
    /* Only a call that met no queue of our own making may show that the way has become longer. */
    int64_t round_trip = MAX(first_byte - probe->at, 1);
    if (link->round_trip == 0 || round_trip <= link->round_trip ||
        (probe->flying == 0 && end - link->round_trip_at > ROUND_TRIP_LIFE)) {
        link->round_trip = round_trip;
        link->round_trip_at = end;
    }
    /* When little was asked, a low rate says nothing of the link. */
    double seconds = (double)MAX(end - probe->at, 1) / SECOND;
    double rate = (double)(link->delivered - probe->delivered) / seconds;
    bool loaded = probe->flying + probe->asked >= link_estimate_window(link) / 2 &&
                  link->delivered - probe->delivered >= probe->asked / 2;
    if (loaded || (link->rate > 0 && rate > link->rate)) {
        follow(&link->rate, rate);
        follow(&link->wire_rate, (double)(link->wire_delivered - probe->wire_delivered) / seconds);
    }
}

void link_estimate_note_failure(struct link_estimate *link, int64_t now)
{
    /* Calls that were under way together fail together, and count as one. */
    if (link->failures == 0 || now - link->failed_at > SECOND)
        link->failures = MIN(link->failures + 1, 5);
    link->failed_at = now;
}

bool link_estimate_knows_round_trip(const struct link_estimate *link, int64_t now)
{
    return link->successes >= ROUND_TRIP_SAMPLES && now - link->round_trip_at <= ROUND_TRIP_LIFE;
}

uint64_t link_estimate_window(const struct link_estimate *link)
{
    if (link->rate == 0)
        return WINDOW_AT_FIRST;
    int64_t time = MAX(2 * (link->round_trip + HANDLING_TIME), LEAST_WINDOW_TIME);
    double window = link->rate * (double)time / SECOND;
    return (uint64_t)CLAMP(window, WINDOW_LEAST, WINDOW_MOST);
}

bool link_estimate_is_failing(const struct link_estimate *link, int64_t now)
{
    return link->failures > 0 && now - link->failed_at < SECOND << link->failures;
}

int64_t link_estimate_patience(const struct link_estimate *link)
{
    return MIN((SECOND + 8 * link->round_trip) << link->failures, 8 * SECOND);
}
