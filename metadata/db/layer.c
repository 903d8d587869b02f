#include "metadata/db/layer.h"

#include <string.h>

struct layer {
    GTree *by_key;      /* struct slice -> struct node */
    GQueue by_sequence; /* owns the nodes */
};

struct node {
    struct layer_item item;
    GList link;
    uint8_t bytes[]; /* the key, then the value */
};

int slice_compare(struct slice a, struct slice b)
{
    int order = memcmp(a.data, b.data, MIN(a.length, b.length));
    return order ? order : (a.length > b.length) - (a.length < b.length);
}

static int compare_keys(const void *a, const void *b)
{
    return slice_compare(*(const struct slice *)a, *(const struct slice *)b);
}

struct layer *layer_new(void)
{
    struct layer *layer = g_new0(struct layer, 1);
    layer->by_key = g_tree_new(compare_keys);
    return layer;
}

void layer_free(struct layer *layer)
{
    if (!layer)
        return;
    layer_clear(layer);
    g_tree_unref(layer->by_key);
    g_free(layer);
}

static struct node *detach(struct layer *layer, struct node *node)
{
    g_tree_remove(layer->by_key, &node->item.key);
    g_queue_unlink(&layer->by_sequence, &node->link);
    return node;
}

static void attach(struct layer *layer, struct node *node)
{
    struct node *old = g_tree_lookup(layer->by_key, &node->item.key);
    if (old)
        g_free(detach(layer, old));
    g_tree_insert(layer->by_key, &node->item.key, node);
    g_queue_push_tail_link(&layer->by_sequence, &node->link);
}

void layer_clear(struct layer *layer)
{
    layer_prune(layer, UINT64_MAX);
}

void layer_put(struct layer *layer, struct slice key, const struct slice *value)
{
    size_t length = value ? value->length : 0;
    struct node *node = g_malloc(sizeof *node + key.length + length);
    node->link = (GList){.data = node};
    node->item = (struct layer_item){
        .key = {node->bytes, key.length},
        .value = {node->bytes + key.length, length},
        .deleted = !value,
        .sequence = UINT64_MAX,
    };
    memcpy(node->bytes, key.data, key.length);
    if (length > 0)
        memcpy(node->bytes + key.length, value->data, length);
    attach(layer, node);
}

void layer_absorb(struct layer *layer, struct layer *from, uint64_t sequence)
{
    for (struct node *node; (node = g_queue_peek_head(&from->by_sequence));) {
        detach(from, node)->item.sequence = sequence;
        attach(layer, node);
    }
}

void layer_prune(struct layer *layer, uint64_t applied)
{
    for (struct node *node;
         (node = g_queue_peek_head(&layer->by_sequence)) && node->item.sequence <= applied;)
        g_free(detach(layer, node));
}

const struct layer_item *layer_get(const struct layer *layer, struct slice key, uint64_t applied)
{
    const struct node *node = layer ? g_tree_lookup(layer->by_key, &key) : NULL;
    return node && node->item.sequence > applied ? &node->item : NULL;
}

const struct layer_item *layer_seek(const struct layer *layer, struct slice key, bool inclusive,
                                    uint64_t applied)
{
    if (!layer)
        return NULL;
    GTreeNode *at = (inclusive ? g_tree_lower_bound : g_tree_upper_bound)(layer->by_key, &key);
    for (; at; at = g_tree_node_next(at)) {
        const struct node *node = g_tree_node_value(at);
        if (node->item.sequence > applied)
            return &node->item;
    }
    return NULL;
}
