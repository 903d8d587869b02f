/* Small clusters, rounds and readers for the policies' tests. */
#pragma once

#include "replicator/policy/core/explain.h"

#include "tests/unit/unit.h"

#include <math.h>
#include <string.h>

#define assert_near(actual, expected) assert_true(fabs((actual) - (expected)) < 1e-6)
#define assert_mentions(text, part)                                                                \
    do {                                                                                           \
        if (!strstr(text, part))                                                                   \
            fail_msg("no '%s' in:\n%s", part, text);                                               \
    } while (0)

#define DEMAND(...)                                                                                \
    .demand = (const struct round_demand[]){__VA_ARGS__},                                          \
    .demand_count = sizeof((struct round_demand[]){__VA_ARGS__}) / sizeof(struct round_demand)
#define HOLDERS(...)                                                                               \
    .holders = (const struct copy_holder[]){__VA_ARGS__},                                          \
    .holder_count = sizeof((struct copy_holder[]){__VA_ARGS__}) / sizeof(struct copy_holder)

enum {
    PARIS1 = 1,
    PARIS2,
    BERLIN,
    AUSTIN1,
    AUSTIN2,
    TOKYO
};

static inline struct topology *six_nodes(void)
{
    static const char *const places[][2] = {
        {"paris1", "eu/paris"},   {"paris2", "eu/paris"},   {"berlin", "eu/berlin"},
        {"austin1", "us/austin"}, {"austin2", "us/austin"}, {"tokyo", "asia/tokyo"},
    };
    struct topology *topology = topology_new();
    for (uint32_t i = 0; i < G_N_ELEMENTS(places); i++)
        topology_add(topology, &(struct topology_node){
                                   .id = i + 1,
                                   .name = places[i][0],
                                   .location = places[i][1],
                                   .up = true,
                                   .stability = 0.9,
                                   .capacity = 1 << 30,
                               });
    return topology;
}

static inline struct policy_settings *one_setting(const char *name, const char *value)
{
    struct policy_settings *settings = policy_settings_new();
    assert_int_equal(policy_settings_set(settings, name, value, NULL), 0);
    return settings;
}

static inline bool plans_copy(const struct round_plan *plan, uint64_t file, uint32_t node)
{
    for (unsigned i = 0; i < plan->copies->len; i++) {
        const struct round_copy *copy = &g_array_index(plan->copies, struct round_copy, i);
        if (copy->file == file && copy->node == node)
            return true;
    }
    return false;
}

/* A request, and the offer of a copy if it misses. Returns whether it hit. */
static inline bool read_through(struct cache *cache, struct policy_request request)
{
    cache_request(cache, &request);
    if (cache_holds(cache, request.file))
        return true;
    struct cache_offer offer = {request.time, request.file, request.size, .cause = CAUSE_READ};
    cache_admit(cache, &offer, NULL);
    return false;
}

static inline bool read_at(struct cache *cache, double time, uint64_t file, uint64_t size)
{
    return read_through(cache, (struct policy_request){.time = time, .file = file, .size = size});
}
