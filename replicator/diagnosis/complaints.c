#include "replicator/diagnosis/complaints.h"

char *complaint_of_absence(const struct member *member)
{
    if (member->flags & MEMBER_LAGGING)
        return g_strdup_printf(
            "node %s is down, since it did not keep up with the others' changes; it comes back "
            "once it does, so check its link and its disk",
            member->name);
    return g_strdup_printf(
        "node %s is down; start it, or run 'aspenfs remove %s' if it is gone for good",
        member->name, member->name);
}

static const char *const disk_complaints[DISK_SYMPTOM_COUNT] = {
    [DISK_HANGS] = "hangs; check it, or stop that node",
    [DISK_READ_ONLY] = "has turned read-only; repair it, or drain that node",
    [DISK_REFUSES_WRITES] = "refuses writes; check it, and the pool below it",
    [DISK_LACKS_INODES] = "has no inodes left; delete other files from it",
};

/* Those that nobody reaches have a sentence of their own. */
static void add_cuts(GPtrArray *sentences, const struct cluster_view *cluster, const char *name,
                     const struct symptoms *symptoms)
{
    g_autoptr(GString) peers = g_string_new(NULL);
    for (unsigned i = 0; i < symptoms->unreachable_count; i++) {
        const struct member_view *peer = cluster_view_find(cluster, symptoms->unreachable[i]);
        if (peer && peer->member.state == MEMBER_UP && !peer->isolated)
            g_string_append_printf(peers, "%s%s at %s", peers->len ? ", " : "", peer->member.name,
                                   peer->member.address);
    }
    if (peers->len > 0)
        g_ptr_array_add(
            sentences,
            g_strdup_printf("node %s cannot reach %s; check the routes and firewalls between them",
                            name, peers->str));
}

void complaints_add(GPtrArray *sentences, const struct cluster_view *cluster,
                    const struct member_view *entry, const struct symptoms *symptoms)
{
    const char *name = entry->member.name;
    if (symptoms->disk != DISK_WELL)
        g_ptr_array_add(sentences, g_strdup_printf("the disk of node %s %s", name,
                                                   disk_complaints[symptoms->disk]));
    if (entry->isolated)
        g_ptr_array_add(
            sentences,
            g_strdup_printf(
                "no other node can reach node %s at %s, so what only it holds cannot be read; open "
                "that port, or correct 'listen' and 'address' in its file 'node'",
                name, entry->member.address));
    add_cuts(sentences, cluster, name, symptoms);
    if (*symptoms->failure)
        g_ptr_array_add(
            sentences,
            g_strdup_printf(
                "calls keep failing on the mount of node %s (%s); see the mount's log there", name,
                symptoms->failure));
}
