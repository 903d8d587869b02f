#include "tools/sim/engine/listing.h"

struct directory {
    uint64_t id;
    struct directory *parent;
    GTree *children; /* name to id */
};

struct listed_file {
    uint64_t directory; /* 0 until it is revealed */
    uint64_t size;
};

struct listing {
    const struct names *paths;
    struct listed_file *files;
    GPtrArray *directories; /* the root first */
    GStringChunk *names;    /* of directories, each ending in '/' to differ from any file's */
};

static void directory_free(void *directory)
{
    g_tree_unref(((struct directory *)directory)->children);
    g_free(directory);
}

static struct directory *add_directory(struct listing *listing, struct directory *parent)
{
    struct directory *directory = g_new(struct directory, 1);
    *directory = (struct directory){listing->paths->texts->len + 1 + listing->directories->len,
                                    parent, g_tree_new((GCompareFunc)strcmp)};
    g_ptr_array_add(listing->directories, directory);
    return directory;
}

/* NULL if the id is no directory's. */
static struct directory *find_directory(const struct listing *listing, uint64_t id)
{
    uint64_t index = id - listing->paths->texts->len - 1;
    return index < listing->directories->len ? listing->directories->pdata[index] : NULL;
}

struct listing *listing_new(const struct names *paths)
{
    struct listing *listing = g_new(struct listing, 1);
    *listing =
        (struct listing){paths, g_new0(struct listed_file, paths->texts->len),
                         g_ptr_array_new_with_free_func(directory_free), g_string_chunk_new(4096)};
    add_directory(listing, NULL);
    return listing;
}

void listing_free(struct listing *listing)
{
    g_ptr_array_unref(listing->directories);
    g_string_chunk_free(listing->names);
    g_free(listing->files);
    g_free(listing);
}

static struct directory *enter(struct listing *listing, struct directory *parent, const char *name)
{
    size_t id = GPOINTER_TO_SIZE(g_tree_lookup(parent->children, name));
    if (id)
        return find_directory(listing, id);
    struct directory *made = add_directory(listing, parent);
    g_tree_insert(parent->children, g_string_chunk_insert(listing->names, name),
                  GSIZE_TO_POINTER(made->id));
    return made;
}

uint64_t listing_reveal(struct listing *listing, uint32_t file, uint64_t size)
{
    struct listed_file *listed = &listing->files[file];
    listed->size = size;
    if (listed->directory)
        return listed->directory;

    struct directory *directory = listing->directories->pdata[0];
    const char *rest = names_text(listing->paths, file);
    for (const char *slash; (slash = strchr(rest, '/')); rest = slash + 1) {
        g_autofree char *name = g_strndup(rest, slash + 1 - rest);
        if (slash > rest)
            directory = enter(listing, directory, name);
    }
    g_tree_insert(directory->children, (char *)rest, GSIZE_TO_POINTER((size_t)file + 1));
    return listed->directory = directory->id;
}

void listing_list(const struct listing *listing, uint64_t directory, size_t limit, GArray *children)
{
    const struct directory *found = find_directory(listing, directory);
    GTreeNode *node = found ? g_tree_node_first(found->children) : NULL;
    for (; node && limit > 0; node = g_tree_node_next(node), limit--) {
        struct cache_child child = {.id = GPOINTER_TO_SIZE(g_tree_node_value(node))};
        child.directory = find_directory(listing, child.id);
        child.size = child.directory ? 0 : listing->files[child.id - 1].size;
        g_array_append_val(children, child);
    }
}

uint64_t listing_parent(const struct listing *listing, uint64_t directory)
{
    const struct directory *found = find_directory(listing, directory);
    return found && found->parent ? found->parent->id : 0;
}
