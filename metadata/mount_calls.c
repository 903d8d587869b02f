#include "metadata/mount_calls.h"

#include <string.h>

json_t *mount_reply_pack(struct mount_reply reply)
{
    return json_pack("{sb sI}", "done", reply.done, "progress", (json_int_t)reply.progress);
}

struct mount_reply mount_reply_unpack(const json_t *reply)
{
    return (struct mount_reply){!json_is_false(json_object_get(reply, "done")),
                                json_integer_value(json_object_get(reply, "progress"))};
}

void mount_request_repeat(json_t *request, int64_t waited)
{
    json_object_set_new(request, "waited", json_integer(waited));
}

json_t *mount_fetch_pack(const struct mount_fetch *fetch)
{
    const struct version *version = &fetch->version;
    char root[2 * sizeof version->root.bytes + 1];
    for (size_t i = 0; i < sizeof version->root.bytes; i++)
        g_snprintf(root + 2 * i, 3, "%02x", version->root.bytes[i]);
    return json_pack("{sI sI ss sI sI sI}", "inode", (json_int_t)fetch->inode, "number",
                     (json_int_t)version->number, "root", root, "size", (json_int_t)version->size,
                     "first", (json_int_t)fetch->first, "count", (json_int_t)fetch->count);
}

static bool parse_checksum(const char *text, struct checksum *checksum)
{
    if (strlen(text) != 2 * sizeof checksum->bytes)
        return false;
    for (size_t i = 0; i < sizeof checksum->bytes; i++) {
        int high = g_ascii_xdigit_value(text[2 * i]);
        int low = g_ascii_xdigit_value(text[2 * i + 1]);
        if (high < 0 || low < 0)
            return false;
        checksum->bytes[i] = high << 4 | low;
    }
    return true;
}

int mount_fetch_unpack(const struct control_call *call, struct mount_fetch *fetch,
                       struct error *error)
{
    json_int_t inode, number, size, first, count;
    const char *root;
    int status =
        control_call_unpack(call, error, "{sI sI ss sI sI sI}", "inode", &inode, "number", &number,
                            "root", &root, "size", &size, "first", &first, "count", &count);
    if (status < 0)
        return status;
    *fetch =
        (struct mount_fetch){inode, {.number = number, .size = size, .bytes = size}, first, count};
    if (!parse_checksum(root, &fetch->version.root) || size < 0 || first < 0 || count < 0)
        return error_set(error, EINVAL, "fetch: the root, the size or the range is malformed");
    return 0;
}

json_t *mount_fsync_pack(struct mount_fsync fsync)
{
    return json_pack("{sI sI}", "inode", (json_int_t)fsync.inode, "number",
                     (json_int_t)fsync.number);
}

int mount_fsync_unpack(const struct control_call *call, struct mount_fsync *fsync,
                       struct error *error)
{
    json_int_t inode = 0, number = 0, waited = 0;
    int status = control_call_unpack(call, error, "{sI sI s?I}", "inode", &inode, "number", &number,
                                     "waited", &waited);
    *fsync = (struct mount_fsync){inode, number, CLAMP(waited, 0, INT64_MAX / 2)};
    return status;
}

json_t *mount_make_room_pack(struct mount_make_room room)
{
    return json_pack("{sI sI}", "bytes", (json_int_t)room.bytes, "inode", (json_int_t)room.inode);
}

int mount_make_room_unpack(const struct control_call *call, struct mount_make_room *room,
                           struct error *error)
{
    json_int_t bytes = 0, inode = 0;
    int status = control_call_unpack(call, error, "{sI s?I}", "bytes", &bytes, "inode", &inode);
    *room = (struct mount_make_room){inode, MAX(bytes, 1)};
    return status;
}

json_t *mount_requests_pack(const GArray *requests)
{
    json_t *rows = json_array();
    for (unsigned i = 0; i < requests->len; i++) {
        const struct mount_request *each = &g_array_index(requests, struct mount_request, i);
        json_array_append_new(rows,
                              json_pack("[IIIIIII]", (json_int_t)each->inode,
                                        (json_int_t)each->directory, (json_int_t)each->previous,
                                        (json_int_t)each->size, (json_int_t)each->reads,
                                        (json_int_t)each->writes, (json_int_t)each->time));
    }
    return json_pack("{so}", "requests", rows);
}

static bool unpack_request(json_t *row, int64_t limit, struct mount_request *request)
{
    json_int_t inode, directory, previous, size, reads, writes, time;
    if (json_unpack(row, "[IIIIIII]", &inode, &directory, &previous, &size, &reads, &writes,
                    &time) < 0)
        return false;
    *request = (struct mount_request){inode, directory, previous, size, reads, writes, time};
    return inode > 0 && directory >= 0 && previous >= 0 && size >= 0 && time >= 0 && writes >= 0 &&
           writes <= limit && reads >= -writes && reads <= limit;
}

int mount_requests_unpack(const struct control_call *call, int64_t limit, GArray *requests,
                          struct error *error)
{
    const json_t *rows = json_object_get(call->request, "requests");
    bool good = json_is_array(rows);
    g_array_set_size(requests, json_array_size(rows));
    for (unsigned i = 0; good && i < requests->len; i++)
        good = unpack_request(json_array_get(rows, i), limit,
                              &g_array_index(requests, struct mount_request, i));
    return good ? 0
                : error_set(error, EINVAL, "a request is seven whole numbers, the first an inode");
}
