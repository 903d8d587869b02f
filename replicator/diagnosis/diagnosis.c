#include "replicator/diagnosis/diagnosis.h"

#include <string.h>

#include "common/store/store.h"
#include "metadata/replication/journal.h"
#include "replicator/diagnosis/peer_probe.h"
#include "replicator/workers.h"

#define TICK (500 * MILLISECOND)
#define PROBE_PAUSE SECOND
#define SUBMIT_TIME (2 * SECOND)
#define HANG_TIME (8 * SECOND)

/* Calls must have failed for this long before their cause counts as lasting. */
#define LASTING (2 * SECOND)

struct diagnosis {
    struct node *node;
    struct peer_probe *peer_probe;
    _Atomic enum disk_symptom disk; /* as the last probe found it */
    _Atomic int64_t explained_at;   /* when a cause of failed calls was last known */
};

/* On a thread of its own, since it hangs if the disk does. */
static struct deadline probe_disk(void *context)
{
    struct diagnosis *diagnosis = context;
    int status = store_probe(diagnosis->node->store);
    diagnosis->disk = status == 0         ? DISK_WELL
                      : status == -EROFS  ? DISK_READ_ONLY
                      : status == -ENFILE ? DISK_LACKS_INODES
                                          : DISK_REFUSES_WRITES;
    return deadline_in(PROBE_PAUSE);
}

/* Failures with a known cause are left out: the cause has its own words, which end when it does. */
static void describe_failures(struct diagnosis *diagnosis, struct symptoms *symptoms)
{
    const struct failed_calls *calls = &diagnosis->node->shared_page->failed_calls;
    int64_t last = calls->last_at, now = clock_now();
    if (last > now || now - last > FAILURE_PAUSE ||
        last - MAX(calls->first_at, diagnosis->explained_at) < LASTING)
        return;
    g_autofree char *cause =
        g_utf8_make_valid(calls->cause, strnlen(calls->cause, sizeof calls->cause));
    g_strlcpy(symptoms->failure, cause, sizeof symptoms->failure);
}

void diagnosis_symptoms(struct diagnosis *diagnosis, struct symptoms *symptoms)
{
    bool hangs = store_stall(diagnosis->node->store) > HANG_TIME;
    *symptoms = (struct symptoms){.disk = hangs ? DISK_HANGS : diagnosis->disk};
    peer_probe_list(diagnosis->peer_probe, symptoms);
    describe_failures(diagnosis, symptoms);
}

enum peer_answer diagnosis_peer(struct diagnosis *diagnosis, uint32_t member)
{
    return peer_probe_answer(diagnosis->peer_probe, member);
}

static bool knows_of_trouble(const struct cluster_view *cluster)
{
    for (unsigned i = 0; i < cluster->count; i++) {
        const struct symptoms *symptoms = &cluster->entries[i].symptoms;
        if (symptoms->disk != DISK_WELL || symptoms->unreachable_count > 0)
            return true;
    }
    return cluster->live < cluster->count;
}

static struct deadline tell_symptoms(void *context)
{
    struct diagnosis *diagnosis = context;
    struct node *node = diagnosis->node;
    auto_cluster_view struct cluster_view *cluster = peers_view(node);
    bool connected = journal_is_connected(node->journal);
    if (!connected || node->shared_page->refusal || knows_of_trouble(cluster))
        diagnosis->explained_at = clock_now();

    struct symptoms symptoms;
    diagnosis_symptoms(diagnosis, &symptoms);
    const struct member_view *self = cluster_view_find(cluster, node->state->id);
    if (connected && self && self->member.state == MEMBER_UP &&
        !symptoms_equal(&self->symptoms, &symptoms)) {
        g_autoptr(GByteArray) buffer = g_byte_array_new();
        struct record record = symptoms_record(node->state->id, &symptoms, buffer);
        journal_submit(node->journal, &record, JOURNAL_APPLIED, deadline_in(SUBMIT_TIME), NULL);
    }
    return deadline_in(TICK);
}

int diagnosis_start(struct node *node, struct error *error G_GNUC_UNUSED)
{
    struct diagnosis *diagnosis = node->diagnosis = g_new0(struct diagnosis, 1);
    diagnosis->node = node;
    diagnosis->peer_probe = peer_probe_new(node);
    workers_add(node, WORKER_DISK_PROBE, probe_disk, diagnosis);
    workers_add(node, WORKER_DIAGNOSIS, tell_symptoms, diagnosis);
    return 0;
}

void diagnosis_stop(struct node *node)
{
    peer_probe_free(node->diagnosis->peer_probe);
    g_clear_pointer(&node->diagnosis, g_free);
}
