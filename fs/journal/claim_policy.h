/* When to claim a directory and when to let it go. These are decisions alone: the time is passed
 * in, nothing is sent, and the caller does the locking. */
#pragma once

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

struct claim_policy;

struct claim_policy *claim_policy_new(void);
void claim_policy_free(struct claim_policy *claims);

/* A fence has voided them all. */
void claim_policy_forget(struct claim_policy *claims);

enum claim_advice {
    CLAIM_NOTHING, /* others want the directory too */
    CLAIM_DIRECTORY,
    CLAIM_TREE, /* this node is working through a tree: claim the neighbours as well */
};

enum claim_advice claim_policy_advise(struct claim_policy *claims, uint64_t directory, int64_t now);

/* Notes the record that asks for a claim. The claim may be used once that is published. */
void claim_policy_asked(struct claim_policy *claims, uint64_t id, uint64_t sequence, int64_t now);

/* Notes a use of a claim that the mirror gives to this node. Returns the sequence that must be
 * published first, or 0 if the claim is from an earlier session and must not be used. */
uint64_t claim_policy_use(struct claim_policy *claims, uint64_t id, int64_t now);

/* Whether to release a claim now. `recalled` is the directory that another node wants, or 0. */
bool claim_policy_should_release(struct claim_policy *claims, uint64_t id, uint64_t recalled,
                                 uint64_t published, int64_t now);
void claim_policy_released(struct claim_policy *claims, uint64_t id, uint64_t recalled,
                           int64_t now);

/* Drops what no longer matters. */
void claim_policy_tidy(struct claim_policy *claims, int64_t now);

/* A file that is being written or locked on the strength of a claim needs its token before that
 * claim ends. The claim may change while it does, as the file is renamed. */
void claim_policy_rely(struct claim_policy *claims, uint64_t inode, bool relies);
bool claim_policy_is_relied_on(struct claim_policy *claims, uint64_t inode);

/* An array of uint64_t: those files. */
GArray *claim_policy_list_reliant(struct claim_policy *claims);
