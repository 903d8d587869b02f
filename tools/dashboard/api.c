#include "tools/dashboard/api.h"

#include <string.h>

#include "metadata/tables/namespace.h"

#define ANSWER_TIME (5 * SECOND)
#define HOTTEST_FILES 10

static const char *const allowed[] = {"status", "traffic",  "series", "list",
                                      "heat",   "replicas", "why",    NULL};

static int call(struct control_client *client, const char *name, json_t *request, json_t **reply,
                struct error *error)
{
    struct control_wait wait = {.deadline = deadline_in(ANSWER_TIME)};
    return control_client_call(client, name, request, reply, &wait, error);
}

static int find_inode(struct control_client *client, const struct api_query *query, uint64_t *inode,
                      struct error *error)
{
    *inode = ROOT_INODE;
    if (query->inode && !g_ascii_string_to_unsigned(query->inode, 10, 1, INT64_MAX, inode, NULL))
        return error_set(error, EINVAL, "that is no inode number");
    if (!query->path)
        return 0;
    json_auto_t *reply = NULL;
    int status = call(client, "resolve", json_pack("{ss}", "path", query->path), &reply, error);
    *inode = json_integer_value(json_object_get(reply, "inode"));
    return status;
}

int api_call(struct control_client *client, const char *name, const struct api_query *query,
             json_t **reply, struct error *error)
{
    if (!g_strv_contains(allowed, name))
        return error_set(error, ENOSYS, "there is no such call");
    /* Names come back as the page was given them, in the encoding of name_to_json(). */
    if ((query->path && !g_utf8_validate(query->path, -1, NULL)) ||
        (query->after && !g_utf8_validate(query->after, -1, NULL)))
        return error_set(error, EINVAL, "the query is not UTF-8");
    uint64_t inode;
    int status = find_inode(client, query, &inode, error);
    if (status < 0)
        return status;
    json_t *request = json_pack("{sIsiss*}", "inode", (json_int_t)inode, "limit", HOTTEST_FILES,
                                "after", query->after);
    return call(client, name, request, reply, error);
}
