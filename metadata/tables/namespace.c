#include "metadata/tables/namespace.h"

#include <string.h>

#include "metadata/db/schema.h"

/* Deeper than any tree that a path can reach; it only stops a walk over damaged metadata. */
#define DEPTH_LIMIT 65536

#define SCHEMA struct inode
static const struct field *const inode_fields = FIELDS(
    FIELD_32(mode), FIELD_32(uid), FIELD_32(gid), FIELD_32(links), FIELD_64(device),
    FIELD_TIME(atime), FIELD_TIME(mtime), FIELD_TIME(ctime), FIELD_64(parent), FIELD_TEXT(name),
    FIELD_BOOL(scattered), FIELD_64(moves), FIELD_64(claim), FIELD_VERSION(version),
    FIELD_32(writer), FIELDS_OPTIONAL, FIELD_64(written_at), FIELD_64(changed_at));
#undef SCHEMA

#define SCHEMA struct entry
static const struct field *const entry_fields =
    FIELDS(FIELD_64(inode), FIELD_32(type), FIELDS_OPTIONAL, FIELD_64(named_at));
#undef SCHEMA

bool inode_get(struct view *view, uint64_t number, struct inode *inode)
{
    struct key key = key_of(TABLE_INODES, number);
    *inode = (struct inode){.number = number};
    return schema_get(view, &key, inode_fields, inode);
}

void inode_put(struct view *view, const struct inode *inode)
{
    struct key key = key_of(TABLE_INODES, inode->number);
    schema_put(view, &key, inode_fields, inode);
}

bool inode_next(struct view *view, uint64_t after, struct inode *inode)
{
    struct key prefix = key_of_table(TABLE_INODES), key = key_of(TABLE_INODES, after);
    struct slice value;
    if (!view_next(view, &prefix, &key, &value))
        return false;
    *inode = (struct inode){.number = key_number(key_slice(&key), 0)};
    return schema_read(view, value, inode_fields, inode);
}

char *inode_path(struct view *view, uint64_t number)
{
    /* Written backwards, and turned round at the end. */
    g_autoptr(GString) path = g_string_new(number == ROOT_INODE ? "/" : "");
    struct inode inode;
    for (unsigned depth = 0; number != ROOT_INODE; number = inode.parent) {
        if (!inode_get(view, number, &inode) || ++depth > DEPTH_LIMIT)
            return NULL;
        g_string_append_c(g_string_append(path, g_strreverse(inode.name)), '/');
    }
    return g_strreverse(g_string_free(g_steal_pointer(&path), false));
}

bool inode_resolve(struct view *view, const char *path, struct inode *inode)
{
    g_auto(GStrv) names = g_strsplit(path, "/", -1);
    bool found = inode_get(view, ROOT_INODE, inode);
    for (char **name = names; found && *name; name++) {
        struct entry entry;
        if (strcmp(*name, "..") == 0)
            found = inode_get(view, inode->parent ? inode->parent : ROOT_INODE, inode);
        else if (**name && strcmp(*name, ".") != 0)
            found = entry_get(view, inode->number, slice_of_string(*name), &entry) &&
                    inode_get(view, entry.inode, inode);
    }
    return found;
}

bool entry_name_is_valid(struct slice name)
{
    return name.length > 0 && name.length <= NAME_MAX && !memchr(name.data, '/', name.length) &&
           !memchr(name.data, '\0', name.length) && !slice_equal(name, slice_of_string(".")) &&
           !slice_equal(name, slice_of_string(".."));
}

struct key entry_key(uint64_t directory, struct slice name)
{
    struct key key = key_of(TABLE_ENTRIES, directory);
    key_add_bytes(&key, name);
    return key;
}

bool entry_get(struct view *view, uint64_t directory, struct slice name, struct entry *entry)
{
    *entry = (struct entry){.name = name};
    if (name.length > NAME_MAX)
        return false;
    struct key key = entry_key(directory, name);
    return schema_get(view, &key, entry_fields, entry);
}

void entry_put(struct view *view, uint64_t directory, const struct entry *entry)
{
    struct key key = entry_key(directory, entry->name);
    schema_put(view, &key, entry_fields, entry);
}

bool directory_is_empty(struct view *view, uint64_t directory)
{
    struct key prefix = key_of(TABLE_ENTRIES, directory);
    return !view_has_prefix(view, &prefix);
}

struct listing {
    struct view *view;
    entry_visitor *visit;
    void *context;
};

static bool visit_entry(struct slice key, struct slice value, void *context)
{
    struct listing *listing = context;
    struct entry entry = {.name = key_rest(key, 1)};
    return schema_read(listing->view, value, entry_fields, &entry) &&
           listing->visit(&entry, listing->context);
}

void directory_scan(struct view *view, uint64_t directory, struct slice after, entry_visitor *visit,
                    void *context)
{
    struct key prefix = key_of(TABLE_ENTRIES, directory), start = entry_key(directory, after);
    view_scan(view, &prefix, &start, visit_entry, &(struct listing){view, visit, context});
}

bool target_get(struct view *view, uint64_t inode, struct slice *target)
{
    struct key key = key_of(TABLE_TARGETS, inode);
    return view_get(view, &key, target);
}

struct key xattr_key(uint64_t inode, struct slice name)
{
    struct key key = key_of(TABLE_XATTRS, inode);
    key_add_bytes(&key, name);
    return key;
}
