/* The values that nodes journal for each other: rules, health, rounds and measured links. */
#include "metadata/health.h"
#include "replicator/demand/minutes.h"
#include "replicator/policy/policy.h"
#include "replicator/repair/rule.h"
#include "tests/fuzz/target.h"
#include "tests/fuzz/world.h"

static void run(struct slice input)
{
    auto_account struct account account = {0};
    account_decode(input, &account);

    auto_view struct view view = view_write(world());
    g_autoptr(GByteArray) batch = g_byte_array_new();
    input.length = MIN(input.length, NOTE_VALUE_LIMIT);
    ADD(batch, 1, NOTE, .note = {NOTE_RULE, WORLD_D, NAME(""), input});
    ADD(batch, 1, NOTE, .note = {NOTE_ROUND, 0, NAME(""), input});
    ADD(batch, 1, NOTE, .note = {NOTE_HEALTH, 1, NAME(""), input});
    ADD(batch, 1, NOTE, .note = {NOTE_LINK, 1, NAME(""), input});
    world_apply(&view, batch);
    world_read(&view);
    g_assert_cmpint(view.status, ==, 0);
}

static void sow_account(GByteArray *seed, const struct minutes *minutes)
{
    struct round_demand demand = {.node = 2, .reads = 7, .writes = 1};
    struct round_file file = {.file = WORLD_F, .demand = &demand, .demand_count = 1};
    struct round_verdict verdict = {.file = WORLD_F, .policy = policy_at(0), .copy_count = 1};
    g_autoptr(GArray) copies = g_array_new(false, true, sizeof(struct round_copy));
    struct round_plan plan = {.verdicts = &verdict, .copies = g_array_set_size(copies, 1)};
    account_encode(seed, minutes, &(struct round_input){.files = &file}, &plan, 0);
}

static void sow(GPtrArray *seeds)
{
    struct minutes minutes = {.round = 3, .closed_at = 1700000000, .files = 5};
    marks_raise(&minutes.marks, 2, 1000);
    minutes_encode(seed_add(seeds, ""), &minutes);
    sow_account(seed_add(seeds, ""), &minutes);
    rule_encode(seed_add(seeds, ""),
                &(struct rule){RULE_EVERY_FIELD, 3, 0.99, 2, {"eu", "us/austin"}, 1, "lru"});
    health_record(1, &(struct health){100, 50, 10, "bad sectors", 2, {4, 5}}, seed_add(seeds, ""));
}

const struct target target_notes = {"notes", run, sow};
