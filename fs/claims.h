/* When to claim a directory and when to let it go. These are decisions alone: the time is passed
 * in, nothing is sent, and the caller does the locking. */
#pragma once

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

struct claims;

struct claims *claims_new(void);
void claims_free(struct claims *claims);

/* A fence has voided them all. */
void claims_forget(struct claims *claims);

enum claim_advice {
    CLAIM_NOTHING, /* others want the directory too */
    CLAIM_DIRECTORY,
    CLAIM_TREE, /* this node is working through a tree: claim the neighbours as well */
};

enum claim_advice claims_advise(struct claims *claims, uint64_t directory, int64_t now);

/* Notes the record that asks for a claim. The claim may be used once that is published. */
void claims_asked(struct claims *claims, uint64_t id, uint64_t sequence, int64_t now);

/* Notes a use of a claim that the mirror gives to this node. Returns the sequence that must be
 * published first, or 0 if the claim is from an earlier session and must not be used. */
uint64_t claims_use(struct claims *claims, uint64_t id, int64_t now);

/* Whether to release a claim now. `recalled` is the directory that another node wants, or 0. */
bool claims_should_release(struct claims *claims, uint64_t id, uint64_t recalled,
                           uint64_t published, int64_t now);
void claims_released(struct claims *claims, uint64_t id, uint64_t recalled, int64_t now);

/* Drops what no longer matters. */
void claims_tidy(struct claims *claims, int64_t now);

/* A file that is being written or locked on the strength of a claim needs its token before that
 * claim ends. The claim may change while it does, as the file is renamed. */
void claims_rely(struct claims *claims, uint64_t inode, bool relies);
bool claims_is_relied_on(struct claims *claims, uint64_t inode);

/* An array of uint64_t: those files. */
GArray *claims_list_reliant(struct claims *claims);
