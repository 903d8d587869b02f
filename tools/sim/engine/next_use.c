#include "tools/sim/engine/next_use.h"

#include <math.h>

struct visit {
    int64_t key; /* file and node */
    uint64_t position;
};

struct gathering {
    const struct client_map *client_map;
    bool writes_outdate;
    GHashTable *last_visits;
    uint64_t *last_writes; /* the position of each file's */
    double *next_reads;
    uint64_t position;
};

static unsigned hash_visit(const void *visit)
{
    return (uint64_t)((const struct visit *)visit)->key * 0x9e3779b97f4a7c15 >> 32;
}

static int look_at(void *context, const struct spooled_request *request)
{
    struct gathering *gathering = context;
    struct visit now = {(int64_t)request->file << 32 |
                            client_map_node(gathering->client_map, request),
                        gathering->position++};
    gathering->next_reads[now.position] = INFINITY;
    if (request->write && gathering->writes_outdate)
        gathering->last_writes[request->file] = now.position;

    struct visit *last = g_hash_table_lookup(gathering->last_visits, &now);
    if (!last) {
        g_hash_table_add(gathering->last_visits, g_memdup2(&now, sizeof now));
        return 0;
    }
    if (!request->write && last->position >= gathering->last_writes[request->file])
        gathering->next_reads[last->position] = now.position;
    *last = now;
    return 0;
}

int next_use_gather(const struct trace *trace, const struct client_map *client_map,
                    bool writes_outdate, double **next_reads, struct error *error)
{
    *next_reads = g_try_new(double, trace->length);
    if (!*next_reads)
        return error_set(error, ENOMEM, "too little memory for belady on this trace; leave it out");
    g_autoptr(GHashTable) last_visits =
        g_hash_table_new_full(hash_visit, g_int64_equal, g_free, NULL);
    g_autofree uint64_t *last_writes = g_new0(uint64_t, trace->files->len);
    struct gathering gathering = {client_map,  writes_outdate, last_visits,
                                  last_writes, *next_reads,    0};
    return trace_each(trace, look_at, &gathering, error);
}
