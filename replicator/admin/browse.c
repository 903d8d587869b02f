#include "replicator/admin/browse.h"

#include <inttypes.h>

#include "common/node/names.h"
#include "metadata/tables/catalog.h"
#include "metadata/tables/namespace.h"

#define PAGE_ENTRIES 100
#define TRAIL_LIMIT 4096

struct page {
    struct view *view;
    json_t *entries;
    bool more;
};

static json_t *describe_holders(struct view *view, const struct inode *inode)
{
    json_t *holders = json_array();
    g_autofree struct copies *copies = g_new(struct copies, 1);
    copies_get(view, inode->number, copies);
    for (const struct copy *copy = copies->list; copy < copies->list + copies->count; copy++) {
        struct member member;
        if (version_equal(&copy->held, &inode->version) && member_get(view, copy->node, &member) &&
            member.state != MEMBER_REMOVED)
            json_array_append_new(holders, json_pack("{sosb}", "node", name_to_json(member.name),
                                                     "primary", copy->role == ROLE_PRIMARY));
    }
    return holders;
}

static const char *describe_type(uint32_t mode)
{
    return S_ISDIR(mode) ? "directory" : S_ISREG(mode) ? "file" : S_ISLNK(mode) ? "link" : "other";
}

static bool add_entry(const struct entry *entry, void *context)
{
    struct page *page = context;
    struct inode inode;
    page->more = json_array_size(page->entries) == PAGE_ENTRIES;
    if (page->more || !inode_get(page->view, entry->inode, &inode))
        return !page->more;
    /* Inode numbers go as text, since JavaScript's numbers are too short for them. */
    g_autofree char *name = g_strndup(entry->name.data, entry->name.length);
    json_array_append_new(page->entries, json_pack("{sososssIso}", "name", name_to_json(name),
                                                   "inode", json_sprintf("%" PRIu64, inode.number),
                                                   "type", describe_type(inode.mode), "size",
                                                   (json_int_t)inode.version.size, "holders",
                                                   describe_holders(page->view, &inode)));
    return true;
}

static json_t *describe_trail(struct view *view, uint64_t number)
{
    json_t *trail = json_array();
    struct inode inode;
    while (json_array_size(trail) < TRAIL_LIMIT && inode_get(view, number, &inode)) {
        json_array_insert_new(trail, 0,
                              json_pack("{soso}", "name", name_to_json(inode.name), "inode",
                                        json_sprintf("%" PRIu64, number)));
        if (number == ROOT_INODE)
            break;
        number = inode.parent;
    }
    return trail;
}

static int handle_list(void *context, struct control_call *call, struct error *error)
{
    const struct node *node = context;
    uint64_t number = json_integer_value(json_object_get(call->request, "inode"));
    g_autofree char *after = name_from_json(json_object_get(call->request, "after"));
    struct slice start = slice_of_string(after ? after : "");
    if (start.length > NAME_MAX)
        return error_set(error, EINVAL, "that is too long for a name");

    auto_view struct view view = view_read(node->database);
    struct inode directory;
    if (!inode_get(&view, number, &directory) || !S_ISDIR(directory.mode))
        return error_set(error, ENOENT, "there is no such directory");
    struct page page = {&view, json_array(), false};
    directory_scan(&view, number, start, add_entry, &page);
    call->reply = json_pack("{sososb}", "trail", describe_trail(&view, number), "entries",
                            page.entries, "more", page.more);
    return 0;
}

void browse_register(struct node *node)
{
    control_server_add(node->control, "list", handle_list, node);
}
