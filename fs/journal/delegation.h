/* Getting and giving up claims and tokens. Functions that take a caller may wait, and must be
 * called with no transaction held; those that take a transaction need an exclusive one. */
#pragma once

#include "fs/journal/pending.h"

/* Whether another node's claim covers the inode. Any transaction will do. */
bool delegation_is_foreign(struct pending_txn *txn, const struct inode *inode, struct claim *claim,
                           uint64_t *directory);

/* Has the claim on a directory released, if another node has one, and waits until the mirror has
 * all that was done under it. Returns at once on a node that is cut off. */
int delegation_recall(struct caller *caller, uint64_t directory);

/* Claims a directory unless others want it, and waits until the claim can be used. Returns 1 if
 * things have changed so that the caller should look again, 0 if no claim is to be had. */
int delegation_claim(struct caller *caller, uint64_t directory);

/* Notes the use of the claims that cover a dry run. Returns 0 if they may be used now, else the
 * sequence that must be published first, or SEQUENCE_NEVER. */
#define SEQUENCE_NEVER UINT64_MAX
uint64_t delegation_use_claims(struct pending_txn *txn, const struct dry_run *dry_run);

/* Gets the right to write and lock a file: its token, or a claim that covers it. The right stands
 * until delegation_let_go() or delegation_give_token(), unless the session ends. */
int delegation_take_file(struct caller *caller, uint64_t inode);

/* Whether this node has that right now. Yields the token, zeroed if there is none. Any transaction
 * will do. */
bool delegation_has_file(struct pending_txn *txn, uint64_t inode, struct token *token);

/* The file no longer needs a claim. A token stays until it is given. */
void delegation_let_go(struct pending_log *pending, uint64_t inode);

/* If the file relies on a claim, gets its token instead. */
int delegation_keep_file(struct pending_txn *txn, uint64_t inode, struct error *error);

void delegation_give_token(struct pending_log *pending, uint64_t inode);

/* Releases the claims that are recalled or idle. Needs no transaction, and never waits. */
void delegation_review_claims(struct pending_log *pending);
