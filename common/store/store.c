/* The store's directory, and the usage page that its processes share. */
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/io.h"
#include "common/store/internal.h"

#define STORE_FORMAT 1

static int read_boot(uint32_t *boot, struct error *error)
{
    static const char path[] = "/proc/sys/kernel/random/boot_id";
    char id[64];
    auto_close int fd = open(path, O_RDONLY | O_CLOEXEC);
    ssize_t length = fd < 0 ? -1 : read(fd, id, sizeof id);
    if (length < 0)
        return error_from_errno(error, "cannot read %s", path);
    memcpy(boot, checksum_of(id, length).bytes, sizeof *boot);
    return 0;
}

/* On a disk that is read-only, each process has a page of its own. */
static int open_usage_page(struct store *store, struct error *error)
{
    io_create_for_mapping(store->directory, USAGE_PAGE_FILE);
    store->usage_page_fd =
        openat(store->directory, USAGE_PAGE_FILE, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    if (store->usage_page_fd < 0 && errno == EROFS)
        store->usage_page_fd = memfd_create(USAGE_PAGE_FILE, MFD_CLOEXEC);
    int code = store->usage_page_fd < 0
                   ? errno
                   : -io_allocate(store->usage_page_fd, sizeof(struct usage_page));
    if (code != 0)
        return error_set(error, code, "cannot open %s/ledger: %s", store->path, g_strerror(code));
    void *page = mmap(NULL, sizeof(struct usage_page), PROT_READ | PROT_WRITE, MAP_SHARED,
                      store->usage_page_fd, 0);
    if (page == MAP_FAILED)
        return error_from_errno(error, "cannot map %s/ledger", store->path);
    store->usage_page = page;
    if (store->usage_page->format > STORE_FORMAT)
        return error_set(error, ENOTSUP,
                         "%s was written by a newer release: upgrade AspenFS, or if none ran here, "
                         "stop the node and delete %s/ledger",
                         store->path, store->path);
    store->usage_page->format = STORE_FORMAT;
    return 0;
}

static int open_directory(struct store *store, struct error *error)
{
    if (mkdir(store->path, 0700) == 0) {
        g_autofree char *parent = g_path_get_dirname(store->path);
        int status = io_sync_directory(parent, error);
        if (status < 0)
            return status;
    } else if (errno != EEXIST) {
        return error_from_errno(error, "cannot create %s", store->path);
    }
    store->directory = open(store->path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    return store->directory < 0 ? error_from_errno(error, "cannot open %s", store->path) : 0;
}

int store_open(const char *path, struct store **out, struct error *error)
{
    struct store *store = g_new0(struct store, 1);
    store->path = g_strdup(path);
    store->directory = store->usage_page_fd = -1;
    store->replicas = g_hash_table_new(g_int64_hash, g_int64_equal);
    mutex_init(&store->mutex);
    mutex_init(&store->syncing);
    ballast_init(&store->ballast);
    int status = read_boot(&store->boot, error);
    status = status ?: open_directory(store, error);
    status = status ?: open_usage_page(store, error);
    if (status < 0)
        g_clear_pointer(&store, store_close);
    *out = store;
    return status;
}

void store_close(struct store *store)
{
    if (!store)
        return;
    g_assert(g_hash_table_size(store->replicas) == store->idle.length);
    ballast_destroy(&store->ballast);
    g_hash_table_unref(store->replicas);
    g_queue_clear_full(&store->idle, replica_free);
    if (store->usage_page)
        munmap(store->usage_page, sizeof *store->usage_page);
    io_close(&store->usage_page_fd);
    io_close(&store->directory);
    mutex_clear(&store->mutex);
    mutex_clear(&store->syncing);
    g_free(store->path);
    g_free(store);
}

struct file_name store_file_name(uint64_t inode, enum replica_file file)
{
    static const char *const suffixes[] = {
        [FILE_PLAIN] = "", [FILE_MAP] = ".map", [FILE_NEXT_MAP] = ".next", [FILE_DIRECTORY] = ""};
    /* Files that were made together share a directory, and so its blocks and its syncs. */
    unsigned directory = (inode >> 10 ^ inode >> 20) & 0xff;
    struct file_name name;
    snprintf(name.text, sizeof name.text, "%02x/%" PRIu64 "%s", directory, inode, suffixes[file]);
    if (file == FILE_DIRECTORY)
        name.text[2] = '\0';
    return name;
}

int store_open_file(struct store *store, uint64_t inode, enum replica_file file, int flags)
{
    struct file_name name = store_file_name(inode, file);
    flags |= O_RDWR | O_CLOEXEC;
    int fd = openat(store->directory, name.text, flags, 0600);
    if (fd < 0 && errno == EROFS && !(flags & O_CREAT))
        fd = openat(store->directory, name.text, O_RDONLY | O_CLOEXEC);
    if (fd < 0 && errno == ENOENT && (flags & O_CREAT)) {
        if (mkdirat(store->directory, store_file_name(inode, FILE_DIRECTORY).text, 0700) < 0 &&
            errno != EEXIST)
            return -errno;
        int status = store_sync_top(store);
        if (status < 0)
            return status;
        fd = openat(store->directory, name.text, flags, 0600);
    }
    return fd < 0 ? -errno : fd;
}

int store_remove_file(struct store *store, uint64_t inode, enum replica_file file)
{
    int status = unlinkat(store->directory, store_file_name(inode, file).text, 0);
    return status < 0 && errno != ENOENT ? -errno : 0;
}

int store_install_map(struct store *store, uint64_t inode)
{
    int status = renameat(store->directory, store_file_name(inode, FILE_NEXT_MAP).text,
                          store->directory, store_file_name(inode, FILE_MAP).text);
    return status < 0 ? -errno : 0;
}

int replica_report(struct replica *replica, int status, const char *action, struct error *error)
{
    if (status >= 0)
        return status;
    if (status == -EBADF) /* it could be opened only for reading */
        status = -EROFS;
    if (status == -EIO || status == -EROFS)
        replica->store->usage_page->io_errors++;
    int code = status == -EDQUOT ? ENOSPC : -status;
    return error_set(error, code, "cannot %s %s/%s: %s", action, replica->store->path,
                     store_file_name(replica->inode, FILE_PLAIN).text, g_strerror(-status));
}

void store_note_damage(struct store *store, uint64_t inode)
{
    struct usage_page *usage_page = store->usage_page;
    usage_page->damaged_blocks++;
    for (size_t i = 0; i < DAMAGE_SLOTS; i++)
        if (usage_page->damaged[i] == inode)
            return;
    for (size_t i = 0; i < DAMAGE_SLOTS; i++)
        if (atomic_compare_exchange_strong(&usage_page->damaged[i], &(uint64_t){0}, inode))
            return;
}

bool store_take_damaged(struct store *store, uint64_t *inode)
{
    struct usage_page *usage_page = store->usage_page;
    for (size_t i = 0; i < DAMAGE_SLOTS; i++)
        if (usage_page->damaged[i] != 0 &&
            (*inode = atomic_exchange(&usage_page->damaged[i], 0)) != 0)
            return true;
    return false;
}
