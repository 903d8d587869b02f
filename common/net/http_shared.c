#include "common/net/http_shared.h"

#include <string.h>

#include "common/thread/lock.h"

void traffic_init(struct traffic_table *table)
{
    mutex_init(&table->mutex);
    table->members = g_hash_table_new_full(NULL, NULL, NULL, g_free);
}

void traffic_clear(struct traffic_table *table)
{
    g_hash_table_unref(table->members);
    mutex_clear(&table->mutex);
}

static void add_to(struct traffic_table *table, uint32_t member, struct http_traffic more)
{
    struct http_traffic *traffic = g_hash_table_lookup(table->members, GUINT_TO_POINTER(member));
    if (!traffic) {
        traffic = g_new0(struct http_traffic, 1);
        g_hash_table_insert(table->members, GUINT_TO_POINTER(member), traffic);
    }
    traffic->requests += more.requests;
    traffic->bytes_sent += more.bytes_sent;
    traffic->bytes_received += more.bytes_received;
}

void traffic_add(struct traffic_table *table, uint32_t member, struct http_traffic more)
{
    hold_mutex(&table->mutex);
    add_to(table, member, more);
    add_to(table, HTTP_ALL_MEMBERS, more);
}

struct http_traffic traffic_get(struct traffic_table *table, uint32_t member)
{
    hold_mutex(&table->mutex);
    struct http_traffic *traffic = g_hash_table_lookup(table->members, GUINT_TO_POINTER(member));
    return traffic ? *traffic : (struct http_traffic){0};
}

ssize_t spool_read(struct body_spool *spool, void *buffer, size_t size)
{
    while (spool->offset == spool->piece->len) {
        if (!spool->produce)
            return 0;
        spool->offset = 0;
        g_byte_array_set_size(spool->piece, 0);
        int status = spool->produce(spool->piece, spool->context);
        if (status < 0)
            return status;
        if (status == 0)
            spool->produce = NULL;
    }
    size_t length = MIN(size, spool->piece->len - spool->offset);
    memcpy(buffer, spool->piece->data + spool->offset, length);
    spool->offset += length;
    return length;
}
