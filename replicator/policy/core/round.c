/* What policies use to look at a round and add to its plan. */
#include "replicator/policy/core/round.h"

#include <glib.h>

uint32_t round_file_reads_at(const struct round_file *file, uint32_t node)
{
    for (uint32_t i = 0; i < file->demand_count; i++)
        if (file->demand[i].node == node)
            return file->demand[i].reads;
    return 0;
}

bool round_file_held_by(const struct round_file *file, uint32_t node)
{
    for (uint32_t i = 0; i < file->holder_count; i++)
        if (file->holders[i].node == node)
            return true;
    return false;
}

enum topology_hops round_file_max_hops(const struct round_file *file,
                                       const struct topology_node *reader)
{
    return MIN(file->hops_limited ? file->max_hops : HOPS_WORLD,
               reader->hops_limited ? reader->max_hops : HOPS_WORLD);
}

enum round_outcome round_outcome_unless_served(const struct round_file *file,
                                               enum round_outcome otherwise)
{
    for (uint32_t i = 0; i < file->demand_count; i++)
        if (file->demand[i].reads && !round_file_held_by(file, file->demand[i].node))
            return otherwise;
    return OUTCOME_SERVED;
}

const struct topology_node *round_nearest_holder(const struct round *round,
                                                 const struct round_file *file,
                                                 const struct topology_node *reader)
{
    const struct topology *topology = round->input->topology;
    const struct topology_node *nearest = NULL;
    enum topology_hops least = HOPS_WORLD;
    for (uint32_t i = 0; i < file->holder_count; i++) {
        const struct topology_node *holder = topology_find(topology, file->holders[i].node);
        if (!holder || !holder->up)
            continue;
        enum topology_hops hops = topology_node_hops(reader, holder);
        if (!nearest || hops < least ||
            (hops == least && hops > HOPS_SITE &&
             topology_cost(topology, reader, holder) < topology_cost(topology, reader, nearest))) {
            nearest = holder;
            least = hops;
        }
    }
    return nearest;
}

static const struct round_copy *planned_copy(const struct round *round, uint32_t index, uint32_t i)
{
    return &g_array_index(round->plan->copies, struct round_copy,
                          round->plan->verdicts[index].first_copy + i);
}

enum topology_hops round_hops_to_copy(const struct round *round, uint32_t index,
                                      const struct topology_node *reader)
{
    const struct round_file *file = &round->input->files[index];
    uint32_t count = file->holder_count + round->plan->verdicts[index].copy_count;
    enum topology_hops least = HOPS_WORLD;
    for (uint32_t i = 0; i < count && least != HOPS_NODE; i++) {
        uint32_t id = i < file->holder_count
                          ? file->holders[i].node
                          : planned_copy(round, index, i - file->holder_count)->node;
        const struct topology_node *holder = topology_find(round->input->topology, id);
        if (holder && holder->up)
            least = MIN(least, topology_node_hops(reader, holder));
    }
    return least;
}

bool round_can_copy(const struct round *round, const struct round_file *file,
                    const struct topology_node *node)
{
    uint64_t bytes;
    return !round_file_held_by(file, node->id) &&
           g_uint64_checked_add(&bytes, file->size, round->planned_bytes[node->index]) &&
           topology_node_accepts(node, bytes);
}

bool round_add_copy(struct round *round, uint32_t index, struct round_copy copy)
{
    const struct round_file *file = &round->input->files[index];
    struct round_verdict *verdict = &round->plan->verdicts[index];
    const struct topology_node *node = topology_find(round->input->topology, copy.node);
    if (!node || !round_can_copy(round, file, node))
        return false;
    for (uint32_t i = 0; i < verdict->copy_count; i++)
        if (planned_copy(round, index, i)->node == copy.node)
            return false;
    const struct topology_node *source = round_nearest_holder(round, file, node);
    if (!source) {
        verdict->outcome = OUTCOME_NO_SOURCE;
        return false;
    }

    if (!verdict->copy_count)
        verdict->first_copy = round->plan->copies->len;
    g_assert(verdict->first_copy + verdict->copy_count == round->plan->copies->len);
    copy.file = file->file;
    copy.size = file->size;
    copy.source = source->id;
    copy.cause = copy.cause == CAUSE_HOPS ? CAUSE_HOPS : CAUSE_PLAN;
    g_array_append_val(round->plan->copies, copy);
    verdict->copy_count++;
    verdict->outcome = OUTCOME_COPIED;
    round->planned_bytes[node->index] += file->size;
    return true;
}
