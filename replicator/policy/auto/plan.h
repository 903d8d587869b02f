/* What `auto` does at the end of a round, where three of the papers meet. */
#pragma once

#include "replicator/policy/core/explain.h"

extern const struct policy_setting auto_share_setting;

void *auto_open_rounds(void);
void auto_close_rounds(void *memory);
void auto_plan(struct round *round);
void auto_explain(GString *out, const struct explain_input *input);
