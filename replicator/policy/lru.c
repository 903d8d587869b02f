/* Copy on read, and evict what was used longest ago. That is what a cache does when no hook says
 * otherwise. It is the rival against which every prediction has to earn its bytes. */
#include "replicator/policy/core/explain.h"

static void explain_what_it_takes(GString *out, const struct explain_input *input G_GNUC_UNUSED,
                                  const struct topology_node *node G_GNUC_UNUSED)
{
    g_string_append(out, "One read there would leave a copy, until newer ones push it out.\n");
}

const struct policy policy_lru = {
    .name = "lru",
    .summary = "copy on read; evict the least recently used",
    .spread = SPREAD_READER,
    .explain_absence = explain_what_it_takes,
};
