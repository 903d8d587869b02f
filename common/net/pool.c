#include "common/net/pool.h"

#include <stdbool.h>
#include <string.h>

#include "common/deadline.h"

#define IDLE_LIMIT 96
/* Well under the time after which a server closes an idle connection. */
#define IDLE_TIME (240 * SECOND)

static void channel_free(void *pointer)
{
    struct channel *channel = pointer;
    curl_easy_cleanup(channel->easy);
    curl_multi_cleanup(channel->multi);
    g_free(channel->destination);
    g_free(channel);
}

void pool_init(struct pool *pool)
{
    curl_global_init(CURL_GLOBAL_DEFAULT);
    mutex_init(&pool->mutex);
    g_queue_init(&pool->idle);
}

void pool_clear(struct pool *pool)
{
    g_queue_clear_full(&pool->idle, channel_free);
    mutex_clear(&pool->mutex);
    curl_global_cleanup();
}

static int compare_destination(const void *channel, const void *destination)
{
    return strcmp(((const struct channel *)channel)->destination, destination);
}

static struct channel *take_idle(struct pool *pool, const char *destination)
{
    mutex_lock(&pool->mutex);
    GList *link = g_queue_find_custom(&pool->idle, destination, compare_destination);
    struct channel *channel = link ? link->data : NULL;
    if (link)
        g_queue_delete_link(&pool->idle, link);
    mutex_unlock(&pool->mutex);
    return channel;
}

struct channel *pool_take(struct pool *pool, const char *destination)
{
    struct channel *channel = take_idle(pool, destination);
    if (channel)
        return channel;
    channel = g_new0(struct channel, 1);
    channel->destination = g_strdup(destination);
    channel->easy = curl_easy_init();
    channel->multi = curl_multi_init();
    if (!channel->easy || !channel->multi)
        g_error("out of memory");
    return channel;
}

static bool has_surplus(struct pool *pool, int64_t now)
{
    const struct channel *oldest = g_queue_peek_tail(&pool->idle);
    return pool->idle.length > IDLE_LIMIT || now - oldest->idle_since > IDLE_TIME;
}

void pool_give_back(struct pool *pool, struct channel *channel)
{
    curl_easy_reset(channel->easy);
    int64_t now = channel->idle_since = clock_now();
    GSList *surplus = NULL;
    mutex_lock(&pool->mutex);
    g_queue_push_head(&pool->idle, channel);
    while (has_surplus(pool, now))
        surplus = g_slist_prepend(surplus, g_queue_pop_tail(&pool->idle));
    mutex_unlock(&pool->mutex);
    g_slist_free_full(surplus, channel_free);
}

void pool_discard(struct pool *pool, struct channel *channel)
{
    for (struct channel *other; (other = take_idle(pool, channel->destination));)
        channel_free(other);
    channel_free(channel);
}
