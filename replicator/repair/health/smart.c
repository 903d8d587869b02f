#include "replicator/repair/health/smart.h"

#include <errno.h>
#include <jansson.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/wait.h>
#include <unistd.h>

#include "common/deadline.h"
#include "common/io.h"

/* The bits of the exit status, from smartctl(8). The higher ones tell of the past. */
#define EXIT_NOT_ASKED 0x03 /* bad usage, or the device could not be opened */
#define EXIT_DISK_FAILING 0x08
#define EXIT_PREFAIL 0x10

/* The bits of an NVMe critical warning, but for temperature, which passes. */
#define NVME_OVERHEATED 0x02

#define ATA_PENDING_SECTORS 197
#define ATA_UNCORRECTABLE_SECTORS 198

#define OUTPUT_LIMIT (1024 * 1024)
#define PATIENCE (30 * SECOND)
#define STACK_LIMIT 8 /* of devices upon devices */

/* Makers reuse the numbers: on some SSDs 198 counts reads. */
static bool counts_bad_sectors(json_int_t id, const char *name)
{
    return (id == ATA_PENDING_SECTORS && strstr(name, "Pending")) ||
           (id == ATA_UNCORRECTABLE_SECTORS && strstr(name, "Uncorrectable"));
}

static json_int_t unreadable_sectors(const json_t *report)
{
    json_t *table = json_object_get(json_object_get(report, "ata_smart_attributes"), "table");
    json_int_t most = 0;
    for (size_t i = 0; i < json_array_size(table); i++) {
        json_int_t id, count;
        const char *name;
        if (json_unpack(json_array_get(table, i), "{sIsss{sI}}", "id", &id, "name", &name, "raw",
                        "value", &count) == 0 &&
            counts_bad_sectors(id, name))
            most = MAX(most, count);
    }
    return most;
}

enum smart_verdict smart_judge(struct slice output, int exit_status, char *reason, size_t size)
{
    if (exit_status & EXIT_NOT_ASKED)
        return SMART_UNKNOWN;
    json_auto_t *report = json_loadb(output.data, output.length, 0, NULL);
    json_t *passed = json_object_get(json_object_get(report, "smart_status"), "passed");
    json_t *nvme = json_object_get(report, "nvme_smart_health_information_log");
    json_int_t warning = json_integer_value(json_object_get(nvme, "critical_warning"));
    json_int_t sectors = unreadable_sectors(report);

    if (warning == NVME_OVERHEATED)
        return SMART_SOUND;
    if (warning)
        g_snprintf(reason, size, "its disk gives the critical warning 0x%02x", (unsigned)warning);
    else if (exit_status & EXIT_DISK_FAILING || json_is_false(passed))
        g_strlcpy(reason, "its disk says that it is failing", size);
    else if (exit_status & EXIT_PREFAIL)
        g_strlcpy(reason, "an attribute of its disk has passed the threshold of failure", size);
    else if (sectors > 0)
        g_snprintf(reason, size, "its disk has %" JSON_INTEGER_FORMAT " unreadable sectors",
                   sectors);
    else
        return json_is_true(passed) ? SMART_SOUND : SMART_UNKNOWN;
    return SMART_FAILING;
}

static void add_disks(const char *node, unsigned depth, GPtrArray *disks)
{
    g_autofree char *real = realpath(node, NULL);
    if (!real || depth > STACK_LIMIT)
        return;
    g_autofree char *partition = g_build_filename(real, "partition", NULL);
    g_autofree char *whole =
        g_file_test(partition, G_FILE_TEST_EXISTS) ? g_path_get_dirname(real) : g_strdup(real);
    g_autofree char *slaves = g_build_filename(whole, "slaves", NULL);
    g_autoptr(GDir) directory = g_dir_open(slaves, 0, NULL);
    bool stacked = false;
    for (const char *name; directory && (name = g_dir_read_name(directory)); stacked = true) {
        g_autofree char *below = g_build_filename(slaves, name, NULL);
        add_disks(below, depth + 1, disks);
    }
    g_autofree char *name = g_path_get_basename(whole);
    g_autofree char *device = g_build_filename("/dev", name, NULL);
    if (!stacked && !g_ptr_array_find_with_equal_func(disks, device, g_str_equal, NULL))
        g_ptr_array_add(disks, g_steal_pointer(&device));
}

GPtrArray *smart_disks_of(const char *node)
{
    GPtrArray *disks = g_ptr_array_new_with_free_func(g_free);
    add_disks(node, 0, disks);
    return disks;
}

/* A failing disk is just where smartctl may hang. False if the output did not end. */
static bool read_output(int fd, const _Atomic bool *stopping, GByteArray *output)
{
    struct deadline deadline = deadline_in(PATIENCE);
    while (!*stopping && !deadline_passed(deadline) && output->len < OUTPUT_LIMIT) {
        uint8_t buffer[4096];
        if (poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, 100) <= 0)
            continue;
        ssize_t length = read(fd, buffer, sizeof buffer);
        if (length <= 0)
            return length == 0;
        g_byte_array_append(output, buffer, length);
    }
    return false;
}

static enum smart_verdict ask_disk(const char *program, const char *disk,
                                   const _Atomic bool *stopping, char *reason, size_t size)
{
    const char *arguments[] = {program, "--json", "--health", "--attributes", "--nocheck=standby",
                               disk,    NULL};
    GPid child;
    auto_close int fd = -1;
    if (!g_spawn_async_with_pipes(NULL, (char **)arguments, NULL,
                                  G_SPAWN_DO_NOT_REAP_CHILD | G_SPAWN_STDERR_TO_DEV_NULL, NULL,
                                  NULL, &child, NULL, &fd, NULL, NULL))
        return SMART_UNKNOWN;
    g_autoptr(GByteArray) output = g_byte_array_new();
    if (!read_output(fd, stopping, output))
        kill(child, SIGKILL);
    int status = 0;
    if (TEMP_FAILURE_RETRY(waitpid(child, &status, 0)) < 0 || !WIFEXITED(status))
        return SMART_UNKNOWN;
    return smart_judge(slice_of_array(output), WEXITSTATUS(status), reason, size);
}

enum smart_verdict smart_probe(const char *path, const _Atomic bool *stopping, char *reason,
                               size_t size)
{
    g_autofree char *program =
        g_find_program_in_path("smartctl") ?: g_find_program_in_path("/usr/sbin/smartctl");
    struct stat info;
    if (!program || stat(path, &info) < 0)
        return SMART_UNKNOWN;
    g_autofree char *node =
        g_strdup_printf("/sys/dev/block/%u:%u", major(info.st_dev), minor(info.st_dev));
    g_autoptr(GPtrArray) disks = smart_disks_of(node);
    enum smart_verdict worst = SMART_UNKNOWN;
    for (unsigned i = 0; i < disks->len && worst != SMART_FAILING; i++) {
        enum smart_verdict verdict = ask_disk(program, disks->pdata[i], stopping, reason, size);
        worst = MAX(worst, verdict);
    }
    return worst;
}
