/* Giving a database its start, with no journal running. */
#include <sys/random.h>

#include "metadata/replication/internal.h"
#include "metadata/tables/levels.h"

static int apply_batch(struct view *view, GByteArray *batch, struct error *error)
{
    __attribute__((cleanup(effects_clear))) struct effects effects;
    effects_init(&effects);
    struct tip tip;
    return entries_apply(view, slice_of_array(batch), &effects, &tip, error);
}

/* The founder is the only member, so only the setting can hold the level down. */
static int raise_level(struct view *view, struct error *error)
{
    g_autoptr(GByteArray) batch = g_byte_array_new();
    uint64_t level = level_possible(view);
    if (level > 1)
        batch_add_level(batch, 1, level, ORIGIN_LEVEL);
    return apply_batch(view, batch, error);
}

int journal_bootstrap(struct database *database, const struct profile *founder, uint32_t root_uid,
                      uint32_t root_gid, const char *const *settings, struct error *error)
{
    struct record genesis = {.type = RECORD_GENESIS,
                             .genesis = {.uid = root_uid, .gid = root_gid, .founder = *founder}};
    if (getentropy(&genesis.genesis.id, sizeof genesis.genesis.id) < 0)
        return error_from_errno(error, "cannot get random numbers");
    g_autoptr(GByteArray) batch = g_byte_array_new();
    batch_add_head_record(batch, 1, genesis);
    batch_add_term(batch, 1, 1, 1, ORIGIN_RESTART);
    g_autoptr(GByteArray) release = g_byte_array_new();
    batch_add_head_record(batch, 1, release_record(1, release));
    for (; settings && settings[0]; settings += 2)
        batch_add_head_record(batch, 1,
                              (struct record){.type = RECORD_SETTING,
                                              .setting = {slice_of_string(settings[0]),
                                                          slice_of_string(settings[1])}});

    auto_view struct view view = view_write(database);
    if (entries_tip(&view).position != 0)
        return error_set(error, EEXIST, "this node already belongs to a cluster");
    int status = apply_batch(&view, batch, error) ?: raise_level(&view, error);
    return status ?: view_commit(&view, error);
}

int journal_join(struct database *database, uint32_t member, const char *address,
                 struct error *error)
{
    struct hard_state hard_state = {.known_head.head = member};
    g_strlcpy(hard_state.known_head.address, address, sizeof hard_state.known_head.address);
    auto_view struct view view = view_write(database);
    hard_state_put(&view, &hard_state);
    return view_commit(&view, error);
}
