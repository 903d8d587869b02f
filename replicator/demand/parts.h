/* What the files of this folder share. All of it exists before any of them runs. */
#pragma once

#include "metadata/journal/journal.h"
#include "metadata/namespace.h"
#include "replicator/demand/chore.h"
#include "replicator/node.h"

struct demand {
    struct node *node;
    uint32_t self;
    struct history *history;
    struct ledger *ledger;
    struct meter *meter;
    struct exchange *exchange;
    struct hints *hints;
    struct prefetch *prefetch;
    struct watch *watch;
    struct path *path;
    struct rounds *rounds;
    GPtrArray *chores;
    GPtrArray *bindings; /* what remote_serve() has given the server */
};

/* A chore that starts once all parts exist, and stops before any is freed. */
struct chore *demand_add_chore(struct demand *demand, const char *name, chore_function *run,
                               void *context);

/* Those that only answer calls, and keep no state. */
void intake_register(struct demand *demand);
void heat_register(struct demand *demand);
void why_register(struct demand *demand);
void warm_register(struct demand *demand);
void rules_register(struct demand *demand);
