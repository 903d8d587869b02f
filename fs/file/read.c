/* Reading a file: from its draft, from the store, and through the replicator from peers. */
#include <inttypes.h>
#include <string.h>

#include "fs/access_counter.h"
#include "fs/file/file.h"
#include "metadata/mount_calls.h"

/* The kernel repeats a failed read-ahead as a plain read, which must not wait all over again. */
#define FAILURE_MEMORY (250 * MILLISECOND)

/* How often blocks may be fetched for one version and be gone again before they are read. */
#define FETCH_ATTEMPTS 8

/* The fetches made for one read. */
struct effort {
    uint64_t version;
    unsigned attempts;
};

/* Returns 0 if the caller should look again, at the same version or a newer. */
static int fetch(struct file *file, struct caller *caller, const struct version *version,
                 uint64_t first, uint64_t count, struct effort *effort)
{
    if (effort->version != version->number)
        *effort = (struct effort){version->number, 0};
    if (++effort->attempts > FETCH_ATTEMPTS)
        return error_set(&caller->error, EIO,
                         "cannot keep blocks of inode %" PRIu64 " in the store", file->inode);
    if (clock_now() - file->gave_up < FAILURE_MEMORY)
        return -ETIMEDOUT;

    access_counter_flush(file->volume->counter);
    struct mount_fetch request = {file->inode, *version, first, count};
    int status = caller_ask(caller, MOUNT_FETCH, mount_fetch_pack(&request));
    if (status == -ETIMEDOUT)
        file->gave_up = clock_now();
    if (status == -ESTALE)
        return caller_check(caller);
    return status == 0 || status == -EINTR ? status : -EIO;
}

/* Loads the manifest of the file's version if the store has it. Needs the mutex. */
static int load_locally(struct file *file, struct error *error)
{
    struct inode inode;
    int status = file_follow(file, &inode);
    if (status < 0 || file->manifest)
        return status;
    return manifest_load(file->replica, &file->version, &file->manifest, error);
}

int file_load_manifest(struct file *file, struct caller *caller, struct manifest **manifest,
                       struct version *version)
{
    for (struct effort effort = {0};;) {
        mutex_lock(&file->mutex);
        int status = load_locally(file, &caller->error);
        *version = file->version;
        if (status == 0)
            *manifest = manifest_ref(file->manifest);
        mutex_unlock(&file->mutex);
        if (status != -ENOENT)
            return status;
        status = fetch(file, caller, version, 0, 0, &effort);
        if (status < 0)
            return status;
    }
}

/* Where the blocks of a read are, as of one moment. */
struct plan {
    struct version version;
    uint64_t size;
    size_t count;
    struct checksum checksums[READ_BLOCKS_LIMIT];
    bool filled[READ_BLOCKS_LIMIT]; /* from a buffer of the draft */
};

static int plan_read(struct file *file, uint64_t first, uint8_t *buffer, struct plan *plan,
                     struct error *error)
{
    hold_mutex(&file->mutex);
    int status = file->draft ? 0 : load_locally(file, error);
    plan->version = file->version;
    if (status < 0)
        return status;
    const struct manifest *manifest = file->draft ? file->draft->manifest : file->manifest;
    plan->size = manifest_size(manifest);
    uint64_t blocks = block_count(plan->size);
    plan->count = first < blocks ? MIN(plan->count, blocks - first) : 0;
    for (size_t i = 0; i < plan->count; i++) {
        const struct buffer *held = file->draft ? draft_find_buffer(file->draft, first + i) : NULL;
        plan->checksums[i] = manifest_get(manifest, first + i);
        plan->filled[i] = held;
        if (held)
            buffer_read(held, buffer + i * BLOCK_SIZE);
    }
    return 0;
}

/* After -ENOENT, `*missing` and `*count` say which run of the plan lacks a block. */
static int read_stored(struct file *file, uint64_t first, uint8_t *buffer, const struct plan *plan,
                       uint64_t *missing, size_t *count, struct error *error)
{
    for (size_t start = 0, end; start < plan->count; start = end + 1) {
        for (end = start; end < plan->count && !plan->filled[end];)
            end++;
        if (end == start)
            continue;
        int status = replica_read_run(file->replica, first + start, end - start,
                                      plan->checksums + start, buffer + start * BLOCK_SIZE, error);
        if (status < 0) {
            *missing = first + start;
            *count = end - start;
            return status;
        }
    }
    return 0;
}

int file_read_blocks(struct file *file, struct caller *caller, uint64_t first, size_t count,
                     void *buffer, uint64_t *size)
{
    g_assert(count <= READ_BLOCKS_LIMIT);
    for (struct effort effort = {0};;) {
        struct plan plan = {.count = count};
        uint64_t missing = first;
        size_t missing_count = count;
        int status = plan_read(file, first, buffer, &plan, &caller->error);
        if (status == 0)
            status =
                read_stored(file, first, buffer, &plan, &missing, &missing_count, &caller->error);
        *size = plan.size;
        if (status != -ENOENT)
            return status;
        status = fetch(file, caller, &plan.version, missing, missing_count, &effort);
        if (status < 0)
            return status;
    }
}
