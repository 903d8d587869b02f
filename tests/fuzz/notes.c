/* The values that nodes journal for each other: rules, health, rounds and measured links. */
#include "metadata/tables/health.h"
#include "replicator/demand/round/summary.h"
#include "replicator/policy/policy.h"
#include "replicator/repair/decide/rule.h"
#include "tests/fuzz/target.h"
#include "tests/fuzz/world.h"

static void run(struct slice input)
{
    auto_file_summary struct file_summary file_summary = {0};
    file_summary_decode(input, &file_summary);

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

static void sow_file_summary(GByteArray *seed, const struct round_summary *round_summary)
{
    struct round_demand demand = {.node = 2, .reads = 7, .writes = 1};
    struct round_file file = {.file = WORLD_F, .demand = &demand, .demand_count = 1};
    struct round_verdict verdict = {.file = WORLD_F, .policy = policy_at(0), .copy_count = 1};
    g_autoptr(GArray) copies = g_array_new(false, true, sizeof(struct round_copy));
    struct round_plan plan = {.verdicts = &verdict, .copies = g_array_set_size(copies, 1)};
    file_summary_encode(seed, round_summary, &(struct round_input){.files = &file}, &plan, 0);
}

static void sow(GPtrArray *seeds)
{
    struct round_summary round_summary = {.round = 3, .closed_at = 1700000000, .files = 5};
    marks_raise(&round_summary.marks, 2, 1000);
    round_summary_encode(seed_add(seeds, ""), &round_summary);
    sow_file_summary(seed_add(seeds, ""), &round_summary);
    rule_encode(seed_add(seeds, ""),
                &(struct rule){RULE_EVERY_FIELD, 3, 0.99, 2, {"eu", "us/austin"}, 1, "lru"});
    health_record(1, &(struct health){100, 50, 10, "bad sectors", 2, {4, 5}}, seed_add(seeds, ""));
}

const struct target target_notes = {"notes", run, sow};
