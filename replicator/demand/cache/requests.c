/* Takes the mount's requests:
 *
 *     requests {"requests": [[inode, directory, previous, size, reads, writes, wall_ms], ...]}
 *
 * They come before any fetch that they cause, so the store still shows whether each is a hit. The
 * mount's fetches wait behind this handler: it must not wait itself. */
#include "replicator/demand/cache/evict.h"
#include "replicator/demand/cache/hit_stats.h"
#include "replicator/demand/cache/prefetch.h"
#include "replicator/demand/history/exchange.h"
#include "replicator/demand/lookup.h"

enum field {
    FIELD_INODE,
    FIELD_DIRECTORY,
    FIELD_PREVIOUS,
    FIELD_SIZE,
    FIELD_READS,
    FIELD_WRITES,
    FIELD_TIME,
    FIELD_COUNT,
};

static bool parse_row(const json_t *row, int64_t fields[FIELD_COUNT])
{
    for (enum field field = 0; field < FIELD_COUNT; field++) {
        const json_t *value = json_array_get(row, field);
        fields[field] = json_integer_value(value);
        if (!json_is_integer(value) || (fields[field] < 0 && field != FIELD_READS))
            return false;
    }
    return fields[FIELD_INODE] > 0 && fields[FIELD_WRITES] <= ACCESS_COUNT_LIMIT &&
           fields[FIELD_READS] <= ACCESS_COUNT_LIMIT &&
           fields[FIELD_READS] >= -fields[FIELD_WRITES];
}

static bool parse(const json_t *rows, GArray *accesses)
{
    for (size_t i = 0; i < json_array_size(rows); i++) {
        int64_t fields[FIELD_COUNT];
        if (!parse_row(json_array_get(rows, i), fields))
            return false;
        int64_t rewrites = MAX(-fields[FIELD_READS], 0);
        const int64_t counts[] = {
            [ACCESS_READ] = fields[FIELD_READS] + rewrites,
            [ACCESS_WRITE] = fields[FIELD_WRITES] - rewrites,
            [ACCESS_REWRITE] = rewrites,
        };
        for (enum access_kind kind = 0; kind < G_N_ELEMENTS(counts); kind++) {
            struct access access = {fields[FIELD_TIME],
                                    fields[FIELD_INODE],
                                    fields[FIELD_DIRECTORY],
                                    fields[FIELD_PREVIOUS],
                                    fields[FIELD_SIZE],
                                    kind,
                                    counts[kind]};
            if (access.count > 0)
                g_array_append_val(accesses, access);
        }
    }
    return json_is_array(rows);
}

/* The catalog answers for most, and spares a look at the disk. */
static bool is_here(struct demand *demand, const struct inode *inode, const struct copy *copy)
{
    return inode->version.bytes == 0 || version_equal(&copy->held, &inode->version) ||
           stored_whole(demand, inode->number, &inode->version);
}

static void take(struct demand *demand, const struct access *access, GArray *predictions)
{
    auto_view struct view view = view_read(demand->node->database);
    struct inode inode;
    struct sighting seen = {0};
    /* A file that the mirror lacks has just been made here. */
    if (lookup_file(&view, access->file, &inode)) {
        struct copy copy = lookup_copy(&view, inode.number, demand->self);
        seen = (struct sighting){&inode, copy.role == ROLE_PRIMARY,
                                 access->kind == ACCESS_READ && !is_here(demand, &inode, &copy)};
    }
    hit_stats_count(demand->hit_stats, access, seen.missed);
    node_cache_request(demand->node_cache, &view, access, &seen, predictions);
    exchange_note(demand->exchange, *access, seen.missed);
}

static int handle_requests(void *context, struct control_call *call, struct error *error)
{
    struct demand *demand = context;
    g_autoptr(GArray) accesses = g_array_new(false, false, sizeof(struct access));
    if (!parse(json_object_get(call->request, "requests"), accesses))
        return error_set(error, EINVAL, "a request is seven whole numbers, the first an inode");

    g_autoptr(GArray) predictions = g_array_new(false, false, sizeof(struct prediction));
    node_cache_fit(demand->node_cache, store_usage(demand->node->store));
    for (unsigned i = 0; i < accesses->len; i++)
        take(demand, &g_array_index(accesses, struct access, i), predictions);
    for (unsigned i = 0; i < predictions->len; i++)
        prefetch_copy(demand->prefetch, g_array_index(predictions, struct prediction, i),
                      URGENCY_PREDICTION, NULL, NULL);
    return 0;
}

void requests_register(struct demand *demand)
{
    control_server_add(demand->node->control, "requests", handle_requests, demand);
}
