#include "replicator/demand/decree.h"

#include "replicator/demand/mirror.h"

static GByteArray *new_value(struct decree *decree)
{
    g_ptr_array_add(decree->values, g_byte_array_new());
    return decree->values->pdata[decree->values->len - 1];
}

static void add_note(struct decree *decree, enum note_space space, uint64_t number,
                     struct slice value)
{
    struct record record = {.type = RECORD_NOTE,
                            .note = {space, number, slice_of_string(""), value}};
    g_array_append_val(decree->records, record);
}

static void add_place(struct decree *decree, const struct round_copy *copy, enum role role)
{
    /* So many other primaries there never are: a node that has just become one stays one. */
    struct record record = {.type = RECORD_PLACE,
                            .place = {copy->file, copy->node, role, MEMBER_LIMIT}};
    g_array_append_val(decree->records, record);
}

static void add_copy(struct decree *decree, struct view *view, const struct round_copy *copy)
{
    /* A plan is for a node that holds nothing, so a stale copy is first taken off the list. Its
     * blocks stay, and only those that have changed are fetched. */
    if (mirror_copy(view, copy->file, copy->node).held.number > 0)
        add_place(decree, copy, ROLE_NONE);
    add_place(decree, copy, ROLE_PLANNED);
}

struct old_account {
    uint64_t round, file;
};

static bool list_account(struct slice key, struct slice value, void *accounts)
{
    g_array_append_vals(accounts, &(struct old_account){account_round(value), key_number(key, 1)},
                        1);
    return true;
}

static int by_round(const void *left, const void *right)
{
    const struct old_account *a = left, *b = right;
    return (a->round > b->round) - (a->round < b->round);
}

static void drop_old_accounts(struct decree *decree, struct view *view, unsigned keep)
{
    g_autoptr(GArray) accounts = g_array_new(false, false, sizeof(struct old_account));
    struct key prefix = key_of(TABLE_NOTES, NOTE_PLAN);
    view_scan(view, &prefix, NULL, list_account, accounts);
    g_array_sort(accounts, by_round);
    for (guint i = 0; i + keep < accounts->len; i++)
        add_note(decree, NOTE_PLAN, g_array_index(accounts, struct old_account, i).file,
                 slice_of_string(""));
}

static void add_plan(struct decree *decree, struct view *view, struct minutes *minutes,
                     const struct round_input *input, const struct round_plan *plan)
{
    unsigned copied = 0, accounts = 0;
    for (size_t i = 0; i < plan->verdict_count; i++)
        copied += plan->verdicts[i].copy_count > 0;
    if (copied > 0)
        drop_old_accounts(decree, view, DECREE_ACCOUNT_LIMIT - MIN(copied, DECREE_ACCOUNT_LIMIT));

    for (size_t i = 0; i < plan->verdict_count && minutes->copies < DECREE_COPY_LIMIT; i++) {
        const struct round_verdict *verdict = &plan->verdicts[i];
        for (uint32_t j = 0; j < verdict->copy_count; j++, minutes->copies++)
            add_copy(decree, view,
                     &g_array_index(plan->copies, struct round_copy, verdict->first_copy + j));
        if (verdict->copy_count > 0 && accounts++ < DECREE_ACCOUNT_LIMIT) {
            GByteArray *value = new_value(decree);
            account_encode(value, minutes, input, plan, i);
            add_note(decree, NOTE_PLAN, verdict->file, slice_of_array(value));
        }
    }
}

struct decree *decree_new(struct view *view, struct minutes *minutes,
                          const struct round_input *input, const struct round_plan *plan)
{
    struct decree *decree = g_new(struct decree, 1);
    decree->records = g_array_new(false, false, sizeof(struct record));
    decree->values = g_ptr_array_new_with_free_func((GDestroyNotify)g_byte_array_unref);
    add_plan(decree, view, minutes, input, plan);
    GByteArray *value = new_value(decree);
    minutes_encode(value, minutes);
    add_note(decree, NOTE_ROUND, 0, slice_of_array(value));
    return decree;
}

void decree_free(struct decree *decree)
{
    g_array_unref(decree->records);
    g_ptr_array_unref(decree->values);
    g_free(decree);
}
