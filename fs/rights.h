/* Getting and giving up claims and tokens. Functions that take a caller may wait, and must be
 * called with no sight held; those that take a sight need an exclusive one. */
#pragma once

#include "fs/ledger.h"

/* Whether another node's claim covers the inode. Any sight will do. */
bool rights_is_foreign(struct sight *sight, const struct inode *inode, struct claim *claim,
                       uint64_t *directory);

/* Has the claim on a directory released, if another node has one, and waits until the mirror has
 * all that was done under it. Returns at once on a node that is cut off. */
int rights_recall(struct caller *caller, uint64_t directory);

/* Claims a directory unless others want it, and waits until the claim can be used. Returns 1 if
 * things have changed so that the caller should look again, 0 if no claim is to be had. */
int rights_claim(struct caller *caller, uint64_t directory);

/* Notes the use of the claims that cover a trial. Returns 0 if they may be used now, else the
 * sequence that must be published first, or UINT64_MAX if they never may. */
uint64_t rights_use_claims(struct sight *sight, const struct trial *trial);

/* Gets the right to write and lock a file: its token, or a claim that covers it. The right stands
 * until rights_let_go() or rights_give_token(), unless the session ends. */
int rights_take_file(struct caller *caller, uint64_t inode);

/* Whether this node has that right now. Yields the token, zeroed if there is none. Any sight will
 * do. */
bool rights_has_file(struct sight *sight, uint64_t inode, struct token *token);

/* The file no longer needs a claim. A token stays until it is given. */
void rights_let_go(struct ledger *ledger, uint64_t inode);

/* If the file relies on a claim, gets its token instead. */
int rights_keep_file(struct sight *sight, uint64_t inode, struct error *error);

void rights_give_token(struct ledger *ledger, uint64_t inode);

/* Releases the claims that are recalled or idle. Needs no sight, and never waits. */
void rights_review_claims(struct ledger *ledger);
