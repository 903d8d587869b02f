/* What the parts of the state machine share. Each apply_ function carries out one type of record.
 * It checks first and changes last, so that a record that fails has changed nothing. */
#pragma once

#include "metadata/apply.h"
#include "metadata/tables/abandoned.h"
#include "metadata/tables/delegations.h"
#include "metadata/tables/levels.h"

struct apply_context {
    struct view *view;
    const struct record *record;
    /* Exactly one of these two is set. */
    struct effects *effects;
    struct dry_run *dry_run;
    /* Both are stored after the record has run, except in a dry run. */
    struct cluster cluster;
    struct member author;
};

typedef int apply_function(struct apply_context *context);

apply_function apply_genesis, apply_term, apply_admit, apply_profile, apply_state, apply_flags,
    apply_setting, apply_note, apply_level, apply_readmit;
apply_function apply_mount, apply_unmount, apply_range, apply_claim, apply_recall, apply_release,
    apply_token, apply_lock, apply_closed;
apply_function apply_create, apply_link, apply_remove, apply_rename;
apply_function apply_attributes, apply_xattr, apply_commit;
apply_function apply_held, apply_place, apply_revert, apply_free, apply_rescue, apply_dismiss;
apply_function apply_lost_history, apply_merge;

/* delegations.c */

/* Reads an inode that the record depends on. If another node's claim covers it, the claim is
 * recalled, and the result is -EAGAIN. -ENOENT if it is gone. */
int inode_use(struct apply_context *context, uint64_t number, struct inode *inode);

/* Whether the author has the file's token, or a claim that covers it. */
bool author_may_write(struct apply_context *context, const struct inode *file);

void void_delegations(struct apply_context *context, uint32_t node);

/* Has the holder give the token up, though no other node waits for it. */
void token_recall(struct view *view, uint64_t inode);

/* links.c */

bool inode_type_is_valid(uint32_t mode);

/* Whether `directory` is `ancestor`, or lies below it. */
bool inode_lies_within(struct view *view, const struct inode *directory, uint64_t ancestor);

/* Counts a new inode in, and stores it with `name` in `directory`. */
void inode_introduce(struct apply_context *context, struct inode *inode, struct inode *directory,
                     struct slice name);

/* Each stores the inode, the directory and the entry. */
void name_attach(struct apply_context *context, struct inode *inode, struct inode *directory,
                 struct slice name);
void name_detach(struct apply_context *context, struct inode *inode, struct inode *directory,
                 struct slice name);

/* Detaches a name for good: an inode with no other becomes an orphan. */
void name_remove(struct apply_context *context, struct inode *inode, struct inode *directory,
                 struct slice name, uint64_t successor);

/* conflicts.c */

/* A name that is free in a directory that exists. */
struct conflict_path {
    struct inode directory;
    char name[NAME_MAX + 1];
};

/* Finds lost+found, or makes it. */
bool lost_and_found(struct apply_context *context, struct inode *directory);

/* Whether the file still has the name that RECORD_RESCUE gave it, for want of its own. */
bool is_nameless(const struct inode *file);

/* Finds where to keep what could not be `name` in `directory`. False in a dry run. */
bool conflict_path_find(struct apply_context *context, uint64_t directory, struct slice name,
                        struct conflict_path *path);
void conflict_note(struct apply_context *context, enum conflict_kind kind, uint64_t inode,
                   uint64_t original, struct slice name);

/* catalog.c */

/* Makes `version` the file's content, without storing the inode. */
void version_install(struct apply_context *context, struct inode *file,
                     const struct version *version);

/* Notes in the catalog that the author wrote the file's version. */
void catalog_note_writer(struct apply_context *context, const struct inode *file, bool whole);
/* The node's entry, made with no role if it has none. */
struct copy *catalog_copy_of(struct copies *copies, uint32_t node);

void catalog_forget_node(struct apply_context *context, uint32_t node);

/* abandon.c */

/* For a RECORD_REVERT with `keep`: notes the versions above its target, and takes them out of
 * `copies`. Fails, having changed nothing, unless the copies are as the record says. */
int abandon_later_versions(struct apply_context *context, const struct inode *file,
                           struct copies *copies);

/* For a RECORD_COMMIT of an abandoned version: its file, or what that was if it is gone. Fails with
 * -ESTALE if the version needs keeping no more. */
int abandon_find_original(struct apply_context *context, struct inode *file);

/* After a RECORD_COMMIT has gone into a conflict copy, which may so keep an abandoned version. */
void abandon_note_kept(struct apply_context *context, uint64_t conflict_copy);
void abandon_forget_node(struct apply_context *context, uint32_t node);

/* apply.c */

uint64_t inode_allocate(struct apply_context *context, uint64_t count);
void report_file(struct apply_context *context, const struct inode *inode);

/* For an inode's or an entry's account of when it changed. 0 below level 2, and in a dry run. */
uint64_t position_to_note(const struct apply_context *context);
