/* The values of --rule, each "DIR=POLICY", in a list that ends with NULL. Both functions return 0
 * or -EINVAL. */
#pragma once

#include "replicator/policy/policy.h"
#include "tools/sim/input/trace.h"

int directory_rules_check(const char *const *rules, struct error *error);

/* Unless there are no rules, sets `*policies` to an array that the caller frees. It has for each
 * path the policy of the deepest directory with a rule, or NULL. A rule must cover some path. */
int directory_rules_apply(const char *const *rules, const struct names *paths,
                          const struct policy ***policies, struct error *error);
