/* Tells a facts, as the answer to `why`:
 *
 *     {"path", "policy", "floor", "round", "outcome", "text",
 *      "copies": [{"node", "location", "kind", "cause", "reason"}],
 *      "absent": [{"location", "reason"}]}
 *
 * "text" is the whole of it for people, and safe on a terminal. In it a heading follows an empty
 * line, and has indented lines below it. */
#pragma once

#include "replicator/admin/why/why_facts.h"

json_t *why_text_of(const struct why_facts *facts);
