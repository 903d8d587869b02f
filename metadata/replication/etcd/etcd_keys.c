#include "metadata/replication/etcd/etcd_keys.h"

#include <inttypes.h>

#define LEASE_SECONDS 3
#define LEASE_MARGIN (100 * MILLISECOND)
#define TAIL_PAGE 8
#define SMALL 0

#define SCHEMA struct log_end
static const struct field *const log_end_fields =
    FIELDS(FIELD_64(term), FIELD_64(tip.position), FIELD_64(tip.digest));
#undef SCHEMA

struct tail_item {
    uint64_t after; /* the position before its first record */
    struct tip tip;
    struct slice batch;
};

#define SCHEMA struct tail_item
static const struct field *const tail_fields = FIELDS(
    FIELD_64(after), FIELD_64(tip.position), FIELD_64(tip.digest), FIELD_BYTES(batch, BATCH_LIMIT));
#undef SCHEMA

void etcd_keys_configure(struct etcd_keys *keys, const struct settings *settings,
                         struct checksum cluster)
{
    etcd_configure(&keys->etcd, &(struct etcd_access){settings->etcd, settings->etcd_ca,
                                                      settings->etcd_cert, settings->etcd_key});
    size_t length = g_strlcpy(keys->prefix, "/aspenfs/", sizeof keys->prefix);
    for (size_t i = 0; i < sizeof cluster.bytes; i++)
        g_snprintf(keys->prefix + length + 2 * i, 3, "%02x", cluster.bytes[i]);
}

void etcd_keys_clear(struct etcd_keys *keys)
{
    g_clear_pointer(&keys->etcd, etcd_free);
}

/* As the end of a range, "0" follows every name that starts with "/". */
static json_t *key(const struct etcd_keys *keys, const char *name)
{
    g_autofree char *text = g_strconcat(keys->prefix, name, NULL);
    return etcd_bytes(slice_of_string(text));
}

static json_t *tail_key(const struct etcd_keys *keys, uint64_t position)
{
    g_autofree char *name = g_strdup_printf("/tail/%020" PRIu64, position);
    return key(keys, name);
}

static json_t *value(const struct field *fields, const void *object)
{
    g_autoptr(GByteArray) bytes = g_byte_array_new();
    encode_number(bytes, PROTOCOL_VERSION);
    schema_encode(bytes, fields, object);
    return etcd_bytes(slice_of_array(bytes));
}

static int decode_value(GByteArray *bytes, const struct field *fields, void *object,
                        struct error *error)
{
    struct decoder in = decoder_of(slice_of_array(bytes));
    uint64_t version = decode_number(&in, UINT64_MAX);
    schema_decode(&in, fields, object);
    if (version != PROTOCOL_VERSION || !decoder_finished(&in))
        return error_set(error, EPROTO, "etcd holds a value that this release cannot read");
    return 0;
}

static json_t *unchanged(const struct etcd_keys *keys, const char *name, int64_t revision)
{
    return json_pack("{so,ss,so}", "key", key(keys, name), "target", "MOD", "mod_revision",
                     etcd_number(revision));
}

static json_t *put(json_t *name, json_t *content, int64_t lease)
{
    return json_pack("{s{so,so,so}}", "request_put", "key", name, "value", content, "lease",
                     etcd_number(lease));
}

static json_t *delete_range(json_t *from, json_t *to)
{
    return json_pack("{s{so,so}}", "request_delete_range", "key", from, "range_end", to);
}

static int read_key(const json_t *reply, size_t index, const struct field *fields, void *object,
                    int64_t *revision, struct error *error)
{
    json_t *range = json_object_get(json_array_get(json_object_get(reply, "responses"), index),
                                    "response_range");
    json_t *pair = json_array_get(json_object_get(range, "kvs"), 0);
    if (!range)
        return error_set(error, EPROTO, "etcd's answer is incomplete");
    g_autoptr(GByteArray) bytes = etcd_get_bytes(pair, "value");
    *revision = etcd_get_number(pair, "mod_revision");
    return pair ? decode_value(bytes, fields, object, error) : 0;
}

/* Runs `actions` if the conditions hold, and gives the revision that they made. Otherwise gives 0,
 * and the keys as they are. */
static int transact(struct etcd_keys *keys, json_t *conditions, json_t *actions, int64_t *revision,
                    struct etcd_head *seen, struct error *error)
{
    json_t *request = json_pack("{so,so,s[{s{so}},{s{so}}]}", "compare", conditions, "success",
                                actions, "failure", "request_range", "key", key(keys, "/head"),
                                "request_range", "key", key(keys, "/tip"));
    json_auto_t *reply = NULL;
    *seen = (struct etcd_head){0};
    *revision = 0;
    int status = etcd_call(keys->etcd, "/v3/kv/txn", request, &reply, SMALL, error);
    if (status < 0)
        return status;
    if (json_is_true(json_object_get(reply, "succeeded"))) {
        *revision = etcd_get_number(json_object_get(reply, "header"), "revision");
        return 0;
    }
    return read_key(reply, 0, contact_fields, &seen->head, &seen->head_revision, error)
               ?: read_key(reply, 1, log_end_fields, &seen->log_end, &seen->tip_revision, error);
}

int etcd_keys_read(struct etcd_keys *keys, struct etcd_head *seen, struct error *error)
{
    /* No key has a negative revision, so this only reads, and both keys at one moment. */
    int64_t revision;
    return transact(keys, json_pack("[o]", unchanged(keys, "/head", -1)), json_array(), &revision,
                    seen, error);
}

/* Grants or renews. A lease that has ended is answered with no TTL. */
static int call_for_lease(struct etcd_keys *keys, const char *path, json_t *request,
                          struct fencing_token *token, struct error *error)
{
    int64_t asked = clock_now();
    json_auto_t *reply = NULL;
    int status = etcd_call(keys->etcd, path, request, &reply, SMALL, error);
    if (status < 0)
        return status;
    int64_t seconds = etcd_get_number(reply, "TTL");
    if (seconds <= 0)
        return error_set(error, ESTALE, "this node's lease in etcd has ended");
    token->lease = etcd_get_number(reply, "ID");
    token->expiry.at = asked + MIN(seconds, 3600) * SECOND - LEASE_MARGIN;
    return 0;
}

int etcd_keys_win(struct etcd_keys *keys, const struct etcd_head *seen, const struct contact *self,
                  const struct log_end *seed, struct fencing_token *token, struct error *error)
{
    int status = call_for_lease(keys, "/v3/lease/grant", json_pack("{si}", "TTL", LEASE_SECONDS),
                                token, error);
    if (status < 0)
        return status;
    json_t *conditions = json_pack("[oo]", unchanged(keys, "/head", seen->head_revision),
                                   unchanged(keys, "/tip", seen->tip_revision));
    json_t *actions =
        json_pack("[o]", put(key(keys, "/head"), value(contact_fields, self), token->lease));
    if (seed) {
        json_array_append_new(actions, put(key(keys, "/tip"), value(log_end_fields, seed), 0));
        json_array_append_new(actions, delete_range(key(keys, "/tail/"), key(keys, "/tail0")));
    }
    struct etcd_head now;
    status = transact(keys, conditions, actions, &token->revision, &now, error);
    return status < 0 || token->revision ? status
                                         : error_set(error, EAGAIN, "a head is being elected");
}

static int lost(struct error *error)
{
    return error_set(error, ESTALE, "etcd no longer names this node as the head");
}

int etcd_keys_renew(struct etcd_keys *keys, struct fencing_token *token, struct error *error)
{
    /* An etcd leader renews without asking its quorum, which the read does ask. */
    struct fencing_token renewed = *token;
    struct etcd_head now;
    int status = call_for_lease(keys, "/v3/lease/keepalive",
                                json_pack("{so}", "ID", etcd_number(token->lease)), &renewed, error)
                     ?: etcd_keys_read(keys, &now, error);
    if (status < 0)
        return status;
    if (now.head_revision != token->revision)
        return lost(error);
    token->expiry = renewed.expiry;
    return 0;
}

int etcd_keys_append(struct etcd_keys *keys, const struct fencing_token *token,
                     const struct log_end *before, const struct log_end *after, struct slice batch,
                     struct error *error)
{
    struct tail_item item = {before->tip.position, after->tip, batch};
    json_t *conditions =
        json_pack("[o{so,ss,so}]", unchanged(keys, "/head", token->revision), "key",
                  key(keys, "/tip"), "target", "VALUE", "value", value(log_end_fields, before));
    json_t *actions =
        json_pack("[oo]", put(tail_key(keys, after->tip.position), value(tail_fields, &item), 0),
                  put(key(keys, "/tip"), value(log_end_fields, after), 0));
    int64_t revision;
    struct etcd_head now;
    int status = transact(keys, conditions, actions, &revision, &now, error);
    if (status < 0 || revision)
        return status;
    bool went_through_before =
        now.head_revision == token->revision && tip_equal(now.log_end.tip, after->tip);
    return went_through_before ? 0 : lost(error);
}

void etcd_keys_resign(struct etcd_keys *keys, const struct fencing_token *token,
                      const struct contact *successor, bool erase)
{
    json_t *action = successor
                         ? put(key(keys, "/head"), value(contact_fields, successor), token->lease)
                     : erase ? delete_range(key(keys, "/"), key(keys, "0"))
                             : delete_range(key(keys, "/head"), key(keys, "/head0"));
    int64_t revision;
    struct etcd_head now;
    transact(keys, json_pack("[o]", unchanged(keys, "/head", token->revision)),
             json_pack("[o]", action), &revision, &now, NULL);
}

static int take_item(const json_t *pair, struct tip *tip, GByteArray *batch, struct error *error)
{
    g_autoptr(GByteArray) bytes = etcd_get_bytes(pair, "value");
    struct tail_item item;
    int status = decode_value(bytes, tail_fields, &item, error);
    if (status < 0)
        return status;
    for (struct slice record; item.after < tip->position && batch_next(&item.batch, &record);)
        item.after++;
    if (!tip_equal(tip_after_batch(*tip, item.batch), item.tip))
        return error_set(error, ERANGE, "this mirror is too far behind to be elected");
    g_byte_array_append(batch, item.batch.data, item.batch.length);
    *tip = item.tip;
    return 0;
}

int etcd_keys_read_tail(struct etcd_keys *keys, struct tip tip, GByteArray *batch,
                        struct error *error)
{
    json_t *request = json_pack("{so,so,si}", "key", tail_key(keys, tip.position + 1), "range_end",
                                key(keys, "/tail0"), "limit", TAIL_PAGE);
    json_auto_t *reply = NULL;
    int status = etcd_call(keys->etcd, "/v3/kv/range", request, &reply,
                           (size_t)TAIL_PAGE * BATCH_TARGET, error);
    json_t *pairs = json_object_get(reply, "kvs");
    for (size_t i = 0; status == 0 && i < json_array_size(pairs); i++)
        status = take_item(json_array_get(pairs, i), &tip, batch, error);
    return status;
}

int etcd_keys_trim(struct etcd_keys *keys, uint64_t position, bool compact, struct error *error)
{
    json_t *request =
        json_pack("{so,so}", "key", key(keys, "/tail/"), "range_end", tail_key(keys, position + 1));
    json_auto_t *reply = NULL;
    int status = etcd_call(keys->etcd, "/v3/kv/deleterange", request, &reply, SMALL, error);
    if (status < 0 || !compact)
        return status;
    /* It fails, harmlessly, if another user of this etcd has compacted further. */
    json_t *revision = etcd_number(etcd_get_number(json_object_get(reply, "header"), "revision"));
    etcd_call(keys->etcd, "/v3/kv/compaction", json_pack("{so}", "revision", revision), NULL, SMALL,
              NULL);
    return 0;
}
