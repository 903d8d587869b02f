#include "metadata/journal/merge_plan.h"

#include <string.h>
#include <sys/stat.h>

#include "metadata/journal/batch.h"
#include "metadata/tables/catalog.h"
#include "metadata/tables/namespace.h"
#include "metadata/tables/terms.h"

G_STATIC_ASSERT(LINEAGE_BYTES <= NOTE_VALUE_LIMIT);

struct planning {
    struct view *mirror;
    uint32_t self;
    uint64_t fork;
    struct stamp end;
    GByteArray *plan;
    unsigned names;

    GArray *directories; /* uint64_t: found so far, in the order in which they are walked */
    uint64_t directory;  /* the one being walked, */
    char *path;          /* and its path, once that is needed */
};

static void add_opening(const struct planning *planning, const struct lineage *lineage)
{
    g_autoptr(GByteArray) bytes = g_byte_array_new();
    lineage_encode(bytes, lineage);
    struct member self;
    member_get(planning->mirror, planning->self, &self);
    batch_add(planning->plan,
              &(struct record){.type = RECORD_LOST_HISTORY,
                               .lost_history = {slice_of_array(bytes), self.fences}});
}

/* An inode's extended attributes may fill several records. */
struct xattr_filling {
    GByteArray *plan, *xattrs;
    struct record *record;
};

static void add_filled(const struct xattr_filling *filling)
{
    filling->record->merge.xattrs = slice_of_array(filling->xattrs);
    batch_add(filling->plan, filling->record);
    g_byte_array_set_size(filling->xattrs, 0);
}

static bool add_xattr(struct slice key, struct slice value, void *context)
{
    const struct xattr_filling *filling = context;
    if (filling->xattrs->len + key.length + value.length > MERGE_XATTRS_LIMIT)
        add_filled(filling);
    encode_bytes(filling->xattrs, key_rest(key, 1));
    encode_bytes(filling->xattrs, value);
    return true;
}

/* Returns what the catalog says that this node has of the version, short of all of it. */
static enum extent list_holders(const struct planning *planning, const struct inode *file,
                                GByteArray *holders)
{
    struct copies copies;
    copies_get(planning->mirror, file->number, &copies);
    for (const struct copy *copy = copies.list; copy < copies.list + copies.count; copy++)
        if ((copy->held.number || copy->written) && copy->node <= MEMBER_LIMIT)
            encode_number(holders, copy->node);
    const struct copy *own = copies_find(&copies, planning->self);
    return own && own->written > copies.peak.number ? EXTENT_WRITTEN : EXTENT_NONE;
}

static void add_name(struct planning *planning, const struct inode *inode, struct slice name,
                     struct changes at)
{
    struct view *mirror = planning->mirror;
    if (!planning->path)
        planning->path = inode_path(mirror, planning->directory) ?: g_strdup("");
    g_autoptr(GByteArray) holders = g_byte_array_new();
    struct record record = {
        .type = RECORD_MERGE,
        .merge = {.end = planning->end,
                  .at = at,
                  .directory = planning->directory,
                  .path = {planning->path, MIN(strlen(planning->path), MERGE_PATH_LIMIT)},
                  .name = name,
                  .inode = inode->number,
                  .mode = inode->mode,
                  .uid = inode->uid,
                  .gid = inode->gid,
                  .links = inode->links,
                  .device = inode->device,
                  .atime = inode->atime,
                  .mtime = inode->mtime,
                  .version = inode->version},
    };
    record.merge.extent = list_holders(planning, inode, holders);
    record.merge.holders = slice_of_array(holders);
    struct conflict_copy conflict_copy;
    if (S_ISREG(inode->mode) && conflict_copy_get(mirror, inode->number, &conflict_copy))
        record.merge.original = conflict_copy.original;
    if (S_ISLNK(inode->mode))
        target_get(mirror, inode->number, &record.merge.target);
    if (S_ISDIR(inode->mode))
        note_get(mirror, NOTE_RULE, inode->number, (struct slice){0}, &record.merge.rule);

    g_autoptr(GByteArray) xattrs = g_byte_array_new();
    struct xattr_filling filling = {planning->plan, xattrs, &record};
    struct key prefix = key_of(TABLE_XATTRS, inode->number);
    view_scan(mirror, &prefix, NULL, add_xattr, &filling);
    add_filled(&filling);
    planning->names++;
}

static bool visit_entry(const struct entry *entry, void *context)
{
    struct planning *planning = context;
    struct inode inode;
    if (!inode_get(planning->mirror, entry->inode, &inode))
        return true;
    /* Positions start at 1, and 0 stands for some position before they were kept. */
    struct changes at = {MAX(entry->named_at, 1), MAX(inode.written_at, 1),
                         MAX(inode.changed_at, 1)};
    if (MAX(at.named, MAX(at.written, at.changed)) > planning->fork)
        add_name(planning, &inode, entry->name, at);
    if (S_ISDIR(inode.mode))
        g_array_append_val(planning->directories, inode.number);
    return true;
}

static void add_names(struct planning *planning)
{
    g_autoptr(GArray) directories = planning->directories =
        g_array_new(false, false, sizeof(uint64_t));
    planning->directory = ROOT_INODE;
    visit_entry(&(struct entry){.inode = ROOT_INODE}, planning);
    for (unsigned i = 0; i < directories->len; i++) {
        planning->directory = g_array_index(directories, uint64_t, i);
        directory_scan(planning->mirror, planning->directory, (struct slice){0}, visit_entry,
                       planning);
        g_clear_pointer(&planning->path, g_free);
    }
}

/* Copies may have moved since the fork, and the other history would not know where to. */
static void add_copies(const struct planning *planning)
{
    struct key prefix = key_of_table(TABLE_COPIES), key = {0};
    while (view_next(planning->mirror, &prefix, &key, NULL)) {
        uint64_t inode = key_number(key_slice(&key), 0);
        struct copies copies;
        copies_get(planning->mirror, inode, &copies);
        const struct copy *own = copies_find(&copies, planning->self);
        if (own && own->held.number)
            batch_add(planning->plan,
                      &(struct record){.type = RECORD_HELD,
                                       .held = {.inode = inode, .version = own->held}});
    }
}

unsigned merge_plan_make(struct view *mirror, const struct lineage *lineage, uint32_t self,
                         uint64_t fork, const GArray *absent, GByteArray *plan)
{
    struct planning planning = {
        .mirror = mirror, .self = self, .fork = fork, .end = lineage->end, .plan = plan};
    add_opening(&planning, lineage);
    add_names(&planning);
    add_copies(&planning);
    for (unsigned i = 0; i < absent->len; i++)
        batch_add(plan, &(struct record){.type = RECORD_FREE,
                                         .free.inode = g_array_index(absent, uint64_t, i)});
    return planning.names;
}
