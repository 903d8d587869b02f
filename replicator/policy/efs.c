/* Enhanced Fast Spread (Bsoul, Al-Khasawneh, Abdallah and Kilani, 2011).
 *
 * Each node on the way to a reader is offered a copy. A full node lines up its least valuable
 * copies until they would make room, and gives them up only if the newcomer is worth more than
 * the group. For one file or a group, in megabits and seconds:
 *
 *     value = requests / size + requests in the last interval / interval + 1 / time since the last
 *
 * A node counts only its own requests, and keeps counting for files that it does not hold. */
#include "replicator/policy/core/explain.h"

#include <math.h>

static const struct policy_setting interval_setting = {
    .name = "efs.interval",
    .help = "seconds over which a file's recent requests are counted",
    .standard = 10000,
    .least = 1,
    .most = 1e9,
};

/* Requests in the interval of the last request, and in the one before; the last request but one. */
enum {
    NOTE_CURRENT,
    NOTE_FORMER,
    NOTE_PREVIOUS_TIME
};

struct group {
    double requests, megabits, recent;
    double last_times; /* summed over the `timed` files that have one */
    unsigned timed;
};

static double interval_of(const struct cache *cache)
{
    return policy_settings_get(cache_setup(cache)->settings, &interval_setting);
}

static double intervals_since(const struct cache_entry *entry, double now, double interval)
{
    return floor(now / interval) - floor(entry->last_request / interval);
}

static void count_request(struct cache *cache, struct cache_entry *entry,
                          const struct policy_request *request)
{
    double passed = intervals_since(entry, request->time, interval_of(cache));
    if (passed > 0) {
        entry->notes[NOTE_FORMER] = passed == 1 ? entry->notes[NOTE_CURRENT] : 0;
        entry->notes[NOTE_CURRENT] = 0;
    }
    entry->notes[NOTE_CURRENT] += MAX(request->count, 1);
    entry->notes[NOTE_PREVIOUS_TIME] = request->count > 1 ? request->time : entry->last_request;
}

/* A sliding window from two fixed ones, which spares a list of times for every file. */
static double recent_requests(const struct cache_entry *entry, double now, double interval)
{
    double passed = intervals_since(entry, now, interval);
    double overlap = 1 - (now / interval - floor(now / interval));
    if (passed <= 0)
        return entry->notes[NOTE_CURRENT] + entry->notes[NOTE_FORMER] * overlap;
    return passed == 1 ? entry->notes[NOTE_CURRENT] * overlap : 0;
}

static double megabits(uint64_t size)
{
    return (double)MAX(size, 1) * 8 / 1e6;
}

static void join(struct group *group, const struct cache *cache, const struct cache_entry *entry)
{
    group->requests += entry->requests;
    group->megabits += megabits(entry->size);
    group->recent += recent_requests(entry, cache_now(cache), interval_of(cache));
    group->last_times += entry->requests ? entry->last_request : 0;
    group->timed += entry->requests > 0;
}

static double value_of(const struct group *group, const struct cache *cache)
{
    double value = group->requests / group->megabits + group->recent / interval_of(cache);
    if (group->timed)
        value += 1 / fmax(cache_now(cache) - group->last_times / group->timed, 1);
    return value;
}

static double lasting_value(struct cache *cache G_GNUC_UNUSED, const struct cache_entry *entry)
{
    return entry->requests / megabits(entry->size);
}

static double replica_value(struct cache *cache, const struct cache_entry *entry)
{
    struct group alone = {0};
    join(&alone, cache, entry);
    return value_of(&alone, cache);
}

static bool beats_the_group(struct cache *cache, const struct cache_entry *entry,
                            const struct cache_offer *offer, struct cache_entry *const *victims,
                            size_t victim_count)
{
    if (!victim_count)
        return true;
    struct group group = {0}, newcomer = {0};
    for (size_t i = 0; i < victim_count; i++)
        join(&group, cache, victims[i]);
    join(&newcomer, cache, entry);
    newcomer.megabits = megabits(offer->size);

    /* Counting the request in hand as the last would make every newcomer priceless. */
    if (offer->cause == CAUSE_READ) {
        newcomer.timed = entry->requests > 1;
        newcomer.last_times = entry->notes[NOTE_PREVIOUS_TIME];
    }
    return value_of(&group, cache) < value_of(&newcomer, cache);
}

static void explain_what_it_takes(GString *out, const struct explain_input *input G_GNUC_UNUSED,
                                  const struct topology_node *node G_GNUC_UNUSED)
{
    g_string_append(out, "A read there would offer a copy to the site's header and to the reader.\n"
                         "A full store takes it only if its value (requests for its size, and how\n"
                         "recent) beats that of the group of copies it would replace.\n");
}

const struct policy policy_efs = {
    .name = "efs",
    .summary = "copy along the path of a read, if worth more than what it replaces",
    .settings = (const struct policy_setting *const[]){&interval_setting, NULL},
    .spread = SPREAD_PATH,
    .requested = count_request,
    .rank = lasting_value,
    .worth = replica_value,
    .admits = beats_the_group,
    .explain_absence = explain_what_it_takes,
};
