/* What a node reads of its own machine: its node file, the table of mounts, and smartctl's report.
 */
#include <sys/stat.h>

#include "common/node/mount_table.h"
#include "common/node/state.h"
#include "replicator/repair/health/smart.h"
#include "tests/fuzz/target.h"

static void read_node_file(struct slice input)
{
    g_autofree char *directory = scratch_path("state"), *path = scratch_path("state/node");
    auto_state struct state *state = NULL, *again = NULL;
    struct error error;
    mkdir(directory, 0700);
    file_write(path, input);
    if (state_open(directory, &state, &error) < 0)
        return;
    g_assert_cmpint(state_save(state, &error), ==, 0);
    g_assert_cmpint(state_open(directory, &again, &error), ==, 0);
    g_assert_cmpstr(again->location, ==, state->location);
    g_assert_cmpstr(again->address, ==, state->address);
}

static void run(struct slice input)
{
    unsigned choice = input_choose(&input, 3);
    if (choice == 0) {
        read_node_file(input);
    } else if (choice == 1) {
        g_autofree char *table = input_text(input);
        g_ptr_array_unref(mount_table_parse(table));
    } else {
        char reason[160];
        int status = (int)input_choose(&input, 256);
        smart_judge(input, status, reason, sizeof reason);
    }
}

static void sow(GPtrArray *seeds)
{
    seed_add(seeds, "0# a comment\n[node]\nformat=1\nid=2\nname=b\nlocation=us/austin\n"
                    "listen=0.0.0.0:7400\naddress=austin1:7400\ncapacity=2 GiB\n");
    seed_add(seeds, "130 1 8:1 / / rw shared:1 - ext4 /dev/sda1 rw\n"
                    "31 30 0:52 /d /mnt/a\\040b rw - " MOUNT_TYPE " /var/lib/aspenfs rw\n");
    seed_add(seeds, "28{\"smart_status\": {\"passed\": false}}");
    seed_add(seeds, "20{\"smart_status\": {\"passed\": true}, \"ata_smart_attributes\": {\"table\":"
                    " [{\"id\": 197, \"name\": \"Current_Pending_Sector\", \"when_failed\": \"\","
                    " \"raw\": {\"value\": 8}}]}}");
    seed_add(seeds, "20{\"nvme_smart_health_information_log\": {\"critical_warning\": 4,"
                    " \"media_errors\": 2, \"percentage_used\": 99}}");
}

const struct target target_host = {"host", run, sow};
