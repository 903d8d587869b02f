#include "tools/sim/comparators/comparators.h"

static const struct policy *const comparators[] = {
    &comparator_none,
    &comparator_lfu,
    &comparator_gdsf,
    &comparator_belady,
    &comparator_pfrf,
    &comparator_ipfrf,
    &comparator_lalw,
    &comparator_fast_spread_lru,
    &comparator_fast_spread_lfu,
    &comparator_dhr,
    &comparator_best_client,
};

const struct policy *contender_at(size_t index)
{
    size_t live = 0;
    while (policy_at(live))
        live++;
    if (index < live)
        return policy_at(index);
    return index - live < G_N_ELEMENTS(comparators) ? comparators[index - live] : NULL;
}

const struct policy *contender_find(const char *name, struct error *error)
{
    g_autoptr(GString) known = g_string_new(NULL);
    const struct policy *policy;
    for (size_t i = 0; (policy = contender_at(i)); i++) {
        if (g_ascii_strcasecmp(name, policy->name) == 0)
            return policy;
        g_string_append_printf(known, "%s, ", policy->name);
    }
    error_set(error, ENOENT, "there is no policy '%.60s'; choose from %sor all", name, known->str);
    return NULL;
}

bool contender_is_live(const struct policy *policy)
{
    return policy_find(policy->name, NULL) == policy;
}
