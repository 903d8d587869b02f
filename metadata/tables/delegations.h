/* Claims and tokens: which node may change what without asking. */
#pragma once

#include "metadata/tables/namespace.h"

struct claim {
    uint64_t id;
    uint32_t node;
    uint64_t recalled; /* the directory over which another node wants it back, or 0 */
};

struct token {
    uint32_t node;
    uint32_t wanted_by; /* who gets it next; `node` if it is only recalled; or NO_NODE */
};

bool claim_get(struct view *view, uint64_t id, struct claim *claim);
void claim_put(struct view *view, const struct claim *claim);

/* Finds the claim that covers an inode, and the directory through which it does. */
bool claim_covering(struct view *view, const struct inode *inode, struct claim *claim,
                    uint64_t *directory);

bool token_get(struct view *view, uint64_t inode, struct token *token);
void token_put(struct view *view, uint64_t inode, const struct token *token);
