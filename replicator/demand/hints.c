#include "replicator/demand/hints.h"

#include "replicator/demand/inode_set.h"
#include "replicator/demand/ledger.h"
#include "replicator/demand/mirror.h"
#include "replicator/demand/room.h"
#include "replicator/demand/turn.h"
#include "replicator/repair/repair.h"

#define LINGER (500 * MILLISECOND)
#define PATIENCE (60 * SECOND)
#define BATCH 4096

struct hints {
    struct demand *demand;
    struct inode_set *noted;
    struct chore *chore;
    /* A report is judged against the catalog, so the one before must have been applied. */
    struct turn turn;
};

/* What the catalog says of a replica, and what is so. */
struct finding {
    struct inode inode;
    struct copy listed;
    bool kept; /* by the cache */
};

static bool look_up(struct demand *demand, uint64_t number, struct finding *finding)
{
    auto_view struct view view = view_read(demand->node->database);
    finding->listed = mirror_copy(&view, number, demand->self);
    finding->kept = ledger_find(demand->ledger, number).held;
    return inode_get(&view, number, &finding->inode);
}

/* Fills in what there is to say, and returns whether there is anything. */
static bool compose(struct demand *demand, const struct finding *finding, struct record *record)
{
    const struct copy *listed = &finding->listed;
    const struct version *current = &finding->inode.version;
    uint64_t number = finding->inode.number;
    *record = (struct record){.type = RECORD_HELD, .held.inode = number};

    bool present = room_used_by(demand, number) > 0;
    if (listed->role == ROLE_PRIMARY) {
        /* It may have been promoted on the word of a hint, just as it was evicted. */
        record->held.gone = true;
        return listed->held.number > 0 && !room_has_whole(demand, number, &listed->held) &&
               !room_has_whole(demand, number, current);
    }
    if (finding->kept && present && room_has_whole(demand, number, current)) {
        record->held.version = *current;
        return !version_equal(&listed->held, current);
    }
    if (listed->held.number > 0 && room_has_whole(demand, number, &listed->held))
        return false;

    bool awaited = listed->role == ROLE_PLANNED && finding->kept && listed->held.number == 0;
    record->held.gone = !(finding->kept && present);
    if (record->held.gone)
        return listed->role != ROLE_NONE && !awaited;
    return listed->role == ROLE_NONE || listed->held.number > 0;
}

/* Drops the blocks of older versions, once nobody can need them. */
static void settle(struct demand *demand, const struct record *record)
{
    uint64_t number = record->held.version.number, tag;
    if (number == 0 || !repair_may_evict(demand->node->repair, record->held.inode, &tag) ||
        tag < number)
        return;
    auto_replica struct replica *replica = replica_open(demand->node->store, record->held.inode);
    replica_settle(replica, &record->held.version, NULL);
}

static int report(struct demand *demand, const uint64_t *inodes, size_t count,
                  struct deadline deadline, struct error *error)
{
    g_autoptr(GArray) records = g_array_new(false, false, sizeof(struct record));
    g_autoptr(GArray) whole = g_array_new(false, false, sizeof(uint64_t));
    for (size_t i = 0; i < count; i++) {
        struct finding finding;
        struct record record;
        if (!look_up(demand, inodes[i], &finding) || !compose(demand, &finding, &record))
            continue;
        g_array_append_val(records, record);
        if (record.held.version.number > 0)
            g_array_append_val(whole, record.held.inode);
    }
    if (records->len == 0)
        return 0;

    const struct record *all = (const struct record *)records->data;
    int status = store_sync(demand->node->store, (uint64_t *)whole->data, whole->len, error);
    status = status
                 ?: journal_submit_many(demand->node->journal, all, records->len, JOURNAL_APPLIED,
                                        deadline, NULL, error);
    for (guint i = 0; status == 0 && i < records->len; i++)
        settle(demand, &all[i]);
    return status;
}

static struct deadline run(void *context)
{
    struct hints *hints = context;
    if (inode_set_size(hints->noted) == 0 || (journal_is_connected(hints->demand->node->journal) &&
                                              hints_flush(hints, deadline_in(PATIENCE), NULL) == 0))
        return DEADLINE_NEVER;
    return deadline_in(LINGER);
}

void hints_note(struct hints *hints, uint64_t inode)
{
    if (inode_set_add(hints->noted, inode))
        chore_schedule(hints->chore, LINGER);
}

int hints_flush(struct hints *hints, struct deadline deadline, struct error *error)
{
    if (!turn_take(&hints->turn, deadline))
        return error_set(error, ETIMEDOUT, "the head has not yet been told of this node's copies");
    g_autoptr(GArray) inodes = inode_set_take(hints->noted);
    int status = 0;
    for (guint done = 0; done < inodes->len; done += BATCH) {
        const uint64_t *batch = &g_array_index(inodes, uint64_t, done);
        guint count = MIN(BATCH, inodes->len - done);
        status = status ?: report(hints->demand, batch, count, deadline, error);
        for (guint i = 0; status < 0 && i < count; i++)
            hints_note(hints, batch[i]);
    }
    turn_end(&hints->turn);
    return status;
}

struct hints *hints_new(struct demand *demand)
{
    struct hints *hints = g_new0(struct hints, 1);
    hints->demand = demand;
    hints->noted = inode_set_new();
    hints->chore = demand_add_chore(demand, "hints", run, hints);
    turn_init(&hints->turn);
    return hints;
}

void hints_free(struct hints *hints)
{
    inode_set_free(hints->noted);
    turn_clear(&hints->turn);
    g_free(hints);
}
