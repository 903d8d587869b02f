/* Extended attributes. */
#include <string.h>
#include <sys/xattr.h>

#include "fs/handlers/handlers.h"
#include "fs/journal/change.h"

/* Not "system.": access control lists would be stored and never enforced. */
static int check_name(const char *name)
{
    static const char *const spaces[] = {"user.", "trusted.", "security."};
    for (size_t i = 0; i < G_N_ELEMENTS(spaces); i++)
        if (g_str_has_prefix(name, spaces[i]))
            return strlen(name) > NAME_MAX ? -ERANGE : strcmp(name, spaces[i]) ? 0 : -EINVAL;
    return -EOPNOTSUPP;
}

static void reply_bytes(struct caller *caller, int status, const GByteArray *bytes, size_t room)
{
    if (status < 0)
        caller_reply(caller, status);
    else if (room == 0)
        fuse_reply_xattr(caller->request, bytes->len);
    else if (room < bytes->len)
        caller_reply(caller, -ERANGE);
    else
        fuse_reply_buf(caller->request, (const char *)bytes->data, bytes->len);
}

static int read_value(struct pending_log *pending, uint64_t inode, const char *name,
                      GByteArray *out)
{
    auto_txn struct pending_txn txn = txn_begin(pending);
    struct key key = xattr_key(inode, slice_of_string(name));
    struct slice value;
    if (!view_get(&txn.view, &key, &value))
        return txn_status(&txn, -ENODATA);
    g_byte_array_append(out, value.data, value.length);
    return 0;
}

void handle_getxattr(fuse_req_t request, fuse_ino_t inode, const char *name, size_t size)
{
    struct caller caller = caller_of(request);
    g_autoptr(GByteArray) value = g_byte_array_new();
    int status = check_name(name);
    /* The kernel asks for this one before every write, which must not wait for it. */
    if (status == 0 && strcmp(name, CAPABILITY_XATTR) != 0)
        status = await_current(&caller, inode);
    if (status == 0)
        status = read_value(caller.volume->pending, inode, name, value);
    reply_bytes(&caller, status, value, size);
}

struct names {
    GByteArray *list;
    bool privileged;
};

static bool add_name(struct slice key, struct slice value G_GNUC_UNUSED, void *context)
{
    struct names *names = context;
    struct slice name = key_rest(key, 1);
    g_autofree char *text = g_strndup(name.data, name.length);
    if (names->privileged || !g_str_has_prefix(text, "trusted."))
        g_byte_array_append(names->list, (const uint8_t *)text, name.length + 1);
    return true;
}

static int list_names(struct caller *caller, uint64_t inode, GByteArray *list)
{
    struct names names = {list, fuse_req_ctx(caller->request)->uid == 0};
    struct key prefix = key_of(TABLE_XATTRS, inode);
    auto_txn struct pending_txn txn = txn_begin(caller->volume->pending);
    view_scan(&txn.view, &prefix, NULL, add_name, &names);
    return txn_status(&txn, 0);
}

void handle_listxattr(fuse_req_t request, fuse_ino_t inode, size_t size)
{
    struct caller caller = caller_of(request);
    g_autoptr(GByteArray) list = g_byte_array_new();
    int status = await_current(&caller, inode);
    reply_bytes(&caller, status < 0 ? status : list_names(&caller, inode, list), list, size);
}

static void change_and_reply(fuse_req_t request, const char *name, struct record *record)
{
    struct caller caller = caller_of(request);
    record->type = RECORD_XATTR;
    record->xattr.name = slice_of_string(name);
    int status = record->xattr.value.length > XATTR_VALUE_LIMIT ? -E2BIG : check_name(name);
    caller_reply(&caller, status < 0 ? status : change_make(&caller, record));
}

void handle_setxattr(fuse_req_t request, fuse_ino_t inode, const char *name, const char *value,
                     size_t size, int flags)
{
    struct record record = {
        .xattr =
            {
                .inode = inode,
                .value = {value, size},
                .must_exist = flags & XATTR_REPLACE,
                .must_be_new = flags & XATTR_CREATE,
            },
    };
    change_and_reply(request, name, &record);
}

void handle_removexattr(fuse_req_t request, fuse_ino_t inode, const char *name)
{
    change_and_reply(request, name, &(struct record){.xattr = {.inode = inode, .remove = true}});
}
