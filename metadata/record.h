/* The records of the journal: every change that there is to the replicated state. */
#pragma once

#include <time.h>

#include "metadata/history.h"
#include "metadata/tables/catalog.h"
#include "metadata/tables/locks.h"

/* No encoded record is longer. */
#define RECORD_LIMIT (NOTE_VALUE_LIMIT + 4096)

/* An inode number is a term, and a count of this many bits. */
#define INODE_COUNT_BITS 40
#define TERM_LIMIT ((UINT64_C(1) << (63 - INODE_COUNT_BITS)) - 1)

/* How many inode numbers RECORD_RANGE gives. */
#define INODE_RANGE (UINT64_C(1) << 20)

/* Stored: never renumber. Each uses the member of the union that bears its name. */
enum record_type {
    RECORD_BARRIER = 0, /* changes nothing */

    RECORD_GENESIS = 1, /* the first record: the cluster's id, its root and its member 1 */
    RECORD_TERM = 2,    /* its author is the head from here on */
    RECORD_ADMIT = 3,   /* a new member, whose id is then cluster.last_member. Uses `profile` */
    RECORD_PROFILE = 4, /* its author's location, address and capacity */
    RECORD_STATE = 5,   /* any state but MEMBER_UP fences the member */
    RECORD_FLAGS = 6,
    RECORD_SETTING = 7,
    RECORD_NOTE = 8,
    RECORD_LEVEL = 9,    /* raises the format level, and gives the running term an id */
    RECORD_READMIT = 10, /* a member that only a lost history knew. Uses `readmit` */

    RECORD_MOUNT = 16,   /* voids what the node's last mount held */
    RECORD_UNMOUNT = 17, /* likewise, and the node has nothing open from here on */
    RECORD_RANGE = 18,   /* sets its author's first_inode */
    RECORD_CLAIM = 19,
    RECORD_RECALL = 20,  /* uses `claim` */
    RECORD_RELEASE = 21, /* uses `claim` */
    RECORD_TOKEN = 22,
    RECORD_LOCK = 23,
    RECORD_CLOSED = 24,

    RECORD_CREATE = 32,
    RECORD_LINK = 33,
    RECORD_REMOVE = 34,
    RECORD_RENAME = 35,
    RECORD_ATTRIBUTES = 36,
    RECORD_XATTR = 37,
    RECORD_COMMIT = 38,

    RECORD_HELD = 48,
    RECORD_PLACE = 49,
    RECORD_REVERT = 50,
    RECORD_FREE = 51,    /* of an orphan; fails with EBUSY unless orphan_is_closed() */
    RECORD_RESCUE = 52,  /* gives an orphan, or data that the catalog lacks, a name in lost+found */
    RECORD_DISMISS = 53, /* takes a conflict off the list */
    RECORD_LOST_HISTORY = 54, /* its author is about to merge one, and is fenced */
    RECORD_MERGE = 55,

    RECORD_TYPE_COUNT,
};

/* A name in a directory. A deferred record also says what it expects to find there. */
struct place {
    uint64_t directory;
    struct slice name;
    uint64_t inode;   /* 0 for nothing */
    uint64_t content; /* content_mark() of that inode */
};

/* A number that changes with a file's content. */
uint64_t content_mark(const struct version *version);

/* Stored: never renumber. */
enum attribute {
    ATTRIBUTE_MODE = 1,
    ATTRIBUTE_UID = 2,
    ATTRIBUTE_GID = 4,
    ATTRIBUTE_ATIME = 8,
    ATTRIBUTE_MTIME = 16,
};

struct profile {
    struct slice name, location, address;
    uint64_t capacity;
    uint32_t flags;
    /* RECORD_ADMIT uses up the note (NOTE_INVITATION, 0, invitation). It fails with EACCES if
     * there is none, EEXIST if the name is taken, and ENOSPC if the cluster is full. */
    struct slice invitation;
};

/* When a file got a name, its content, and its attributes: positions, as in struct inode. */
struct changes {
    uint64_t named, written, changed;
};

/* How much of a version a node has. Stored: never renumber. */
enum extent {
    EXTENT_NONE = 0,
    EXTENT_WRITTEN = 1, /* the blocks that it wrote itself */
    EXTENT_WHOLE = 2,
};

#define MERGE_PATH_LIMIT (32 * 1024)
#define MERGE_XATTRS_LIMIT (160 * 1024)

/* One name of one inode, as a lost history had it at its end. metadata/apply/merge.c says what
 * becomes of it. Unless `insist` is set, it fails with EBUSY if its place may yet come free, and
 * with EAGAIN if its file is in use. */
struct merge {
    struct stamp end; /* of that history, which a RECORD_LOST_HISTORY has made known */
    struct changes at;
    uint64_t directory;
    struct slice path, name; /* the directory's, from the root; its own */

    uint64_t inode;
    uint32_t mode, uid, gid, links;
    uint64_t device;
    struct timespec atime, mtime;
    struct version version;
    struct slice target, rule;
    struct slice xattrs;  /* names and values in turn, each behind its length */
    struct slice holders; /* the nodes that had any of it, as a run of numbers */
    uint64_t original;    /* of a conflict copy whose blocks still lie under that inode; or 0 */

    enum extent extent; /* on the record's author */
    uint64_t replaces;  /* what has the name now, if the lost history had deleted that; or 0 */
    bool insist;
};

struct record {
    enum record_type type;
    /* A record whose sequence is not above its stream's last is a repeat, and changes nothing.
     * Sequence 0 is for what the head itself puts straight into the journal. */
    uint32_t node;
    enum stream stream;
    uint64_t sequence;
    struct timespec time;
    /* Its caller has been told that it succeeded, so it must not be refused. */
    bool deferred;

    union {
        struct {
            struct checksum id;
            uint32_t uid, gid; /* of the root directory */
            struct profile founder;
        } genesis;
        struct {
            uint64_t number; /* fails with ESTALE unless it is above the last */
            uint64_t id;     /* these two from format level 2 on */
            enum origin origin;
        } term;
        struct {
            uint64_t number, term_id;
            enum origin origin;
        } level;
        struct profile profile;
        struct {
            uint32_t node;
            enum member_state state;
            uint64_t seen; /* from format level 2 on: as in struct member */
        } state;
        struct {
            uint32_t node, set, clear;
        } flags;
        struct {
            struct slice name, value; /* an empty value restores the default */
        } setting;
        struct {
            enum note_space space;
            uint64_t number;
            struct slice rest, value; /* an empty value deletes it */
        } note;

        struct {
            /* From a replicator, for a mount that died: the last sequence in the outbox. The record
             * is void unless that is exactly the last one applied. */
            uint64_t sequence;
        } unmount;
        struct {
            uint64_t id; /* an inode number that is used for nothing else */
            uint64_t directory;
            uint64_t around; /* if not 0, the free directories of this tree are claimed too */
        } claim;
        struct {
            uint64_t inode;
            bool take; /* else give back */
        } token;
        struct {
            uint64_t inode;
            struct lock lock;
        } lock;
        struct {
            uint64_t position;   /* all orphans up to here are closed on this node, */
            struct slice except; /* but for these, as a run of encoded numbers */
        } closed;

        struct {
            struct place place;
            uint64_t inode;
            uint32_t mode, uid, gid;
            uint64_t device;
            struct slice target;
        } create;
        struct {
            struct place place;
            uint64_t inode;
        } link;
        struct {
            struct place place;
            bool directory;
        } remove;
        struct {
            struct place from, to;
            bool keep_existing, exchange;
        } rename;
        struct {
            uint64_t inode;
            uint32_t which; /* enum attribute bits */
            uint32_t mode, uid, gid;
            struct timespec atime, mtime;
        } attributes;
        struct {
            uint64_t inode;
            struct slice name, value;
            bool remove, must_exist, must_be_new;
        } xattr;
        struct {
            uint64_t inode;
            struct version base, version;
            struct timespec mtime;
            bool whole; /* its author has every block, and so becomes a primary */
            /* From level 2 on: `version` is an abandoned one, and is to become a conflict file.
             * Only the first such record counts. */
            bool abandoned;
        } commit;

        /* What its author holds whole and on disk. Version number 0 says that it has only part of
         * the file; `gone`, nothing, which drops an ordinary copy from the catalog. */
        struct {
            uint64_t inode;
            struct version version;
            bool gone;
        } held;
        /* Demoting a primary fails with EBUSY unless at least `others` other primaries hold the
         * current version. ROLE_PLANNED never demotes one. */
        struct {
            uint64_t inode;
            uint32_t node;
            enum role role;
            uint32_t others;
        } place;
        /* The content of `to` becomes a new version, held by those that held `to`. Fails with
         * ESTALE unless `lost` is the current version's number and nobody holds that.
         * With `keep`, from level 2 on, nodes that are down may hold later versions than `to`,
         * and those are noted as abandoned. A node that is up must then hold `to`.
         * If `to` is the lost version itself, from level 2 on, the file only counts as lost. */
        struct {
            uint64_t inode, lost;
            struct version to;
            bool keep;
        } revert;
        struct {
            uint64_t inode;
        } free;
        /* If the inode is unknown, it is made a file of `version` that its author holds. */
        struct {
            uint64_t inode;
            struct version version;
        } rescue;
        struct {
            uint64_t position;
        } dismiss;
        struct {
            uint32_t node;
            struct profile profile;
        } readmit;
        struct {
            struct slice lineage; /* as lineage_encode() writes it */
            uint64_t fences;      /* the author's, there */
        } lost_history;
        struct merge merge;
    };
};

/* Whether it changes names, attributes or content, and not only rights or the catalog. */
bool record_changes_files(const struct record *record);

void record_encode(GByteArray *out, const struct record *record);

/* The record's slices point into `bytes`. False if they are not exactly one valid record. */
bool record_decode(struct slice bytes, struct record *record);
