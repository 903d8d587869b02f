#include "replicator/demand/round/plan_records.h"

#include "replicator/demand/lookup.h"

static GByteArray *new_value(struct plan_records *plan_records)
{
    g_ptr_array_add(plan_records->values, g_byte_array_new());
    return plan_records->values->pdata[plan_records->values->len - 1];
}

static void add_note(struct plan_records *plan_records, enum note_space space, uint64_t number,
                     struct slice value)
{
    struct record record = {.type = RECORD_NOTE,
                            .note = {space, number, slice_of_string(""), value}};
    g_array_append_val(plan_records->records, record);
}

static void add_place(struct plan_records *plan_records, const struct round_copy *copy,
                      enum role role)
{
    /* So many other primaries there never are: a node that has just become one stays one. */
    struct record record = {.type = RECORD_PLACE,
                            .place = {copy->file, copy->node, role, MEMBER_LIMIT}};
    g_array_append_val(plan_records->records, record);
}

static void add_copy(struct plan_records *plan_records, struct view *view,
                     const struct round_copy *copy)
{
    /* A plan is for a node that holds nothing, so a stale copy is first taken off the list. Its
     * blocks stay, and only those that have changed are fetched. */
    if (lookup_copy(view, copy->file, copy->node).held.number > 0)
        add_place(plan_records, copy, ROLE_NONE);
    add_place(plan_records, copy, ROLE_PLANNED);
}

struct old_file_summary {
    uint64_t round, file;
};

static bool list_file_summary(struct slice key, struct slice value, void *file_summaries)
{
    g_array_append_vals(file_summaries,
                        &(struct old_file_summary){file_summary_round(value), key_number(key, 1)},
                        1);
    return true;
}

static int by_round(const void *left, const void *right)
{
    const struct old_file_summary *a = left, *b = right;
    return (a->round > b->round) - (a->round < b->round);
}

static void drop_old_file_summaries(struct plan_records *plan_records, struct view *view,
                                    unsigned keep)
{
    g_autoptr(GArray) file_summaries = g_array_new(false, false, sizeof(struct old_file_summary));
    struct key prefix = key_of(TABLE_NOTES, NOTE_PLAN);
    view_scan(view, &prefix, NULL, list_file_summary, file_summaries);
    g_array_sort(file_summaries, by_round);
    for (unsigned i = 0; i + keep < file_summaries->len; i++)
        add_note(plan_records, NOTE_PLAN,
                 g_array_index(file_summaries, struct old_file_summary, i).file,
                 slice_of_string(""));
}

static void add_plan(struct plan_records *plan_records, struct view *view,
                     struct round_summary *round_summary, const struct round_input *input,
                     const struct round_plan *plan)
{
    unsigned copied = 0, file_summaries = 0;
    for (size_t i = 0; i < plan->verdict_count; i++)
        copied += plan->verdicts[i].copy_count > 0;
    if (copied > 0)
        drop_old_file_summaries(plan_records, view,
                                PLAN_RECORDS_FILE_SUMMARY_LIMIT -
                                    MIN(copied, PLAN_RECORDS_FILE_SUMMARY_LIMIT));

    for (size_t i = 0; i < plan->verdict_count && round_summary->copies < PLAN_RECORDS_COPY_LIMIT;
         i++) {
        const struct round_verdict *verdict = &plan->verdicts[i];
        for (uint32_t j = 0; j < verdict->copy_count; j++, round_summary->copies++)
            add_copy(plan_records, view,
                     &g_array_index(plan->copies, struct round_copy, verdict->first_copy + j));
        if (verdict->copy_count > 0 && file_summaries++ < PLAN_RECORDS_FILE_SUMMARY_LIMIT) {
            GByteArray *value = new_value(plan_records);
            file_summary_encode(value, round_summary, input, plan, i);
            add_note(plan_records, NOTE_PLAN, verdict->file, slice_of_array(value));
        }
    }
}

struct plan_records *plan_records_new(struct view *view, struct round_summary *round_summary,
                                      const struct round_input *input,
                                      const struct round_plan *plan)
{
    struct plan_records *plan_records = g_new(struct plan_records, 1);
    plan_records->records = g_array_new(false, false, sizeof(struct record));
    plan_records->values = g_ptr_array_new_with_free_func((GDestroyNotify)g_byte_array_unref);
    add_plan(plan_records, view, round_summary, input, plan);
    GByteArray *value = new_value(plan_records);
    round_summary_encode(value, round_summary);
    add_note(plan_records, NOTE_ROUND, 0, slice_of_array(value));
    return plan_records;
}

void plan_records_free(struct plan_records *plan_records)
{
    g_array_unref(plan_records->records);
    g_ptr_array_unref(plan_records->values);
    g_free(plan_records);
}
