#include "fs/file/draft.h"

#include <string.h>

#include "common/deadline.h"
#include "common/id_table.h"
#include "common/order.h"

struct draft *draft_new(const struct manifest *base, _Atomic uint64_t *buffered)
{
    struct draft *draft = g_new(struct draft, 1);
    *draft = (struct draft){
        .manifest = base ? manifest_draft(base) : manifest_new(),
        .buffers = id_table_new(g_free),
        .buffered = buffered,
        .began = clock_now(),
        .fresh = !base || manifest_bytes(base) == 0,
    };
    return draft;
}

void draft_free(struct draft *draft)
{
    if (!draft)
        return;
    *draft->buffered -= g_hash_table_size(draft->buffers);
    g_hash_table_unref(draft->buffers);
    manifest_unref(draft->manifest);
    g_free(draft);
}

uint64_t draft_size(const struct draft *draft)
{
    return manifest_size(draft->manifest);
}

uint64_t draft_bytes(const struct draft *draft)
{
    uint64_t bytes =
        manifest_bytes(draft->manifest) + g_hash_table_size(draft->buffers) * BLOCK_SIZE;
    return MIN(bytes, draft_size(draft));
}

static void drop_buffers(struct draft *draft, uint64_t first, uint64_t end)
{
    GHashTableIter at;
    g_hash_table_iter_init(&at, draft->buffers);
    for (void *key; g_hash_table_iter_next(&at, &key, NULL);) {
        const struct buffer *buffer = key;
        if (buffer->index >= first && buffer->index < end) {
            g_hash_table_iter_remove(&at);
            --*draft->buffered;
        }
    }
}

void draft_resize(struct draft *draft, uint64_t size)
{
    if (size < draft_size(draft)) {
        drop_buffers(draft, block_count(size), UINT64_MAX);
        struct buffer *cut = draft_find_buffer(draft, size / BLOCK_SIZE);
        if (cut)
            cut->length = MIN(cut->length, size % BLOCK_SIZE);
    }
    manifest_resize(draft->manifest, size);
}

struct buffer *draft_find_buffer(const struct draft *draft, uint64_t index)
{
    return g_hash_table_lookup(draft->buffers, &index);
}

void draft_add_buffer(struct draft *draft, struct buffer *buffer)
{
    *draft->buffered += g_hash_table_add(draft->buffers, buffer);
}

void draft_set_block(struct draft *draft, uint64_t index, struct checksum checksum)
{
    manifest_set(draft->manifest, index, checksum);
    *draft->buffered -= g_hash_table_remove(draft->buffers, &index);
}

void draft_punch(struct draft *draft, uint64_t first, uint64_t end)
{
    drop_buffers(draft, first, end);
    for (uint64_t index = first; (index = manifest_next_data(draft->manifest, index)) < end;
         index++)
        manifest_set(draft->manifest, index, (struct checksum){{0}});
}

static int compare_buffers(const void *a, const void *b)
{
    return order_of((*(struct buffer *const *)a)->index, (*(struct buffer *const *)b)->index);
}

GPtrArray *draft_list_buffers(const struct draft *draft)
{
    GPtrArray *buffers = g_ptr_array_sized_new(g_hash_table_size(draft->buffers));
    GHashTableIter at;
    g_hash_table_iter_init(&at, draft->buffers);
    for (void *buffer; g_hash_table_iter_next(&at, &buffer, NULL);)
        g_ptr_array_add(buffers, buffer);
    g_ptr_array_sort(buffers, compare_buffers);
    return buffers;
}

struct buffer *buffer_new(uint64_t index)
{
    /* Left unzeroed: most files are much smaller than a block. */
    struct buffer *buffer = g_new(struct buffer, 1);
    buffer->index = index;
    buffer->length = 0;
    return buffer;
}

void buffer_write(struct buffer *buffer, size_t offset, const void *data, size_t length)
{
    g_assert(offset + length <= BLOCK_SIZE);
    if (offset > buffer->length)
        memset(buffer->bytes + buffer->length, 0, offset - buffer->length);
    if (data)
        memcpy(buffer->bytes + offset, data, length);
    else
        memset(buffer->bytes + offset, 0, length);
    buffer->length = MAX(buffer->length, offset + length);
}

void buffer_read(const struct buffer *buffer, void *block)
{
    memcpy(block, buffer->bytes, buffer->length);
    memset((uint8_t *)block + buffer->length, 0, BLOCK_SIZE - buffer->length);
}
