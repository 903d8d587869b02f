/* Inodes, directory entries, link targets and extended attributes, as a view has them. */
#pragma once

#include <limits.h>
#include <sys/stat.h>
#include <time.h>

#include "common/version.h"
#include "metadata/db/database.h"

#define ROOT_INODE 1
#define XATTR_VALUE_LIMIT 65536

struct inode {
    uint64_t number;
    uint32_t mode, uid, gid;
    uint32_t links; /* 0 for an orphan */
    uint64_t device;
    struct timespec atime, mtime, ctime;
    /* One of its names; the last one, for an orphan. The root has no parent. */
    uint64_t parent;
    char name[NAME_MAX + 1];
    bool scattered; /* it may have names in other directories than `parent` */
    uint64_t moves; /* how often it has lost a name */
    uint64_t claim; /* of a directory: the last that covered it, which may have ended */
    /* Of a file, its content. A symbolic link uses the size alone. */
    struct version version;
    uint32_t writer; /* the node that made the version */

    /* The positions of the records that last set its content, and its attributes. They tell what a
     * history has changed since a fork. 0 stands for a record below format level 2. */
    uint64_t written_at, changed_at;
};

struct entry {
    uint64_t inode;
    uint32_t type; /* the S_IFMT bits */
    struct slice name;
    uint64_t named_at; /* the position of the record that made the entry, as in struct inode */
};

bool inode_get(struct view *view, uint64_t number, struct inode *inode);
void inode_put(struct view *view, const struct inode *inode);

/* Gets the inode with the least number above `after`: for walking them all, a view at a time. */
bool inode_next(struct view *view, uint64_t after, struct inode *inode);

/* A path of the inode, from "/", in bytes that need not be UTF-8. Free it with g_free().
 * NULL if the inode or one of its ancestors is gone. */
char *inode_path(struct view *view, uint64_t number);

/* Finds the inode at a path from the root, following no symbolic link. */
bool inode_resolve(struct view *view, const char *path, struct inode *inode);

/* Whether `name` may be an entry: 1 to 255 bytes, no slash or NUL, not "." or "..". */
bool entry_name_is_valid(struct slice name);
struct key entry_key(uint64_t directory, struct slice name);
bool entry_get(struct view *view, uint64_t directory, struct slice name, struct entry *entry);
void entry_put(struct view *view, uint64_t directory, const struct entry *entry);
bool directory_is_empty(struct view *view, uint64_t directory);

/* Visits the entries in order of name, starting past `after`, which may be empty. */
typedef bool entry_visitor(const struct entry *entry, void *context);
void directory_scan(struct view *view, uint64_t directory, struct slice after, entry_visitor *visit,
                    void *context);

bool target_get(struct view *view, uint64_t inode, struct slice *target);

struct key xattr_key(uint64_t inode, struct slice name);
