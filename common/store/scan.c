/* Walking over every replica of a store. */
#include <dirent.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/store/internal.h"
#include "common/thread/lock.h"

#define DIRECTORY_COUNT 256

/* The files that one inode has, as bits of 1 << enum replica_file. */
struct found {
    uint64_t inode;
    unsigned files;
};

/* Returns 0 to go on, 1 to stop, or a failure. */
typedef int found_visitor(struct store *store, struct found found, void *context);

static int compare_inodes(const void *a, const void *b)
{
    const struct found *one = a;
    const struct found *other = b;
    return (one->inode > other->inode) - (one->inode < other->inode);
}

/* A name that the store would not have given is somebody else's, and is left alone. */
static void note_name(const char *directory, const char *name, GArray *list)
{
    uint64_t inode = g_ascii_strtoull(name, NULL, 10);
    for (enum replica_file file = FILE_PLAIN; file <= FILE_NEXT_MAP; file++) {
        struct file_name ours = store_file_name(inode, file);
        if (strncmp(ours.text, directory, 2) == 0 && strcmp(ours.text + 3, name) == 0)
            g_array_append_vals(list, &(struct found){inode, 1U << file}, 1);
    }
}

static int list_directory(struct store *store, const char *name, GArray *list)
{
    int fd = openat(store->directory, name, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0)
        return errno == ENOENT ? 0 : -errno;
    DIR *directory = fdopendir(fd);
    if (!directory) {
        close(fd);
        return -ENOMEM;
    }
    for (const struct dirent *entry; errno = 0, (entry = readdir(directory));)
        note_name(name, entry->d_name, list);
    int status = -errno;
    closedir(directory);
    g_array_sort(list, compare_inodes);
    return status;
}

static int walk(struct store *store, found_visitor *visit, void *context, struct error *error)
{
    int status = 0;
    for (unsigned number = 0; number < DIRECTORY_COUNT && status == 0; number++) {
        char name[3];
        snprintf(name, sizeof name, "%02x", number & 0xff);
        g_autoptr(GArray) list = g_array_new(false, false, sizeof(struct found));
        status = list_directory(store, name, list);
        for (unsigned i = 0; i < list->len && status == 0;) {
            struct found found = g_array_index(list, struct found, i);
            while (++i < list->len && g_array_index(list, struct found, i).inode == found.inode)
                found.files |= g_array_index(list, struct found, i).files;
            status = visit(store, found, context);
        }
        if (status < 0)
            return error_set(error, -status, "cannot list %s/%s: %s", store->path, name,
                             g_strerror(-status));
    }
    return 0;
}

struct listing {
    store_visitor *visit;
    void *context;
};

static int visit_replica(G_GNUC_UNUSED struct store *store, struct found found, void *context)
{
    const struct listing *listing = context;
    return found.files != 1U << FILE_NEXT_MAP && !listing->visit(found.inode, listing->context);
}

int store_list(struct store *store, store_visitor *visit, void *context, struct error *error)
{
    return walk(store, visit_replica, &(struct listing){visit, context}, error);
}

struct count {
    int64_t used;
    const _Atomic bool *stop;
};

/* A replica that cannot be read counts as empty: it must not keep the others from being counted. */
static int count_replica(struct store *store, struct found found, void *context)
{
    struct count *count = context;
    if (count->stop && *count->stop)
        return -ECANCELED;
    struct stat status;
    if (found.files == 1U << FILE_PLAIN) {
        if (fstatat(store->directory, store_file_name(found.inode, FILE_PLAIN).text, &status, 0) ==
            0)
            count->used += MIN((size_t)status.st_size, BLOCK_SIZE);
        return 0;
    }
    auto_replica struct replica *replica = replica_open(store, found.inode);
    if (found.files & 1U << FILE_NEXT_MAP) {
        hold_mutex(&replica->dropping);
        store_remove_file(store, found.inode, FILE_NEXT_MAP);
    }
    auto_access struct replica_access access = {.replica = replica};
    if (access_refresh(&access) == 0)
        count->used += replica_used(replica);
    return 0;
}

int store_recount(struct store *store, const _Atomic bool *stop, struct error *error)
{
    /* A change during the walk may or may not be seen by it, so the true sum lies within that much
     * churn of the count. An usage page that is within it too is the better guess. */
    int64_t before = store->usage_page->used;
    uint64_t churn = store->usage_page->churn;
    struct count count = {.stop = stop};
    int status = walk(store, count_replica, &count, error);
    churn = store->usage_page->churn - churn;
    if (status == 0 && (uint64_t)ABS(count.used - before) > churn)
        store->usage_page->used += count.used - before;
    return status;
}
