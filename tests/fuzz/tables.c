/* The files that people give the simulator: traces, web servers' logs and topologies. */
#include "tests/fuzz/target.h"
#include "tools/sim/input/layout_plan.h"
#include "tools/sim/input/trace_read.h"

static const char decimals[] = {0, '.', ','};

static int check_order(void *context, const struct spooled_request *request)
{
    int64_t *last = context;
    g_assert_cmpint(request->time, >=, *last);
    *last = request->time;
    return 0;
}

static void run_trace(struct slice input)
{
    unsigned choice = input_choose(&input, 2 * sizeof decimals);
    struct trace_reading how = {decimals[choice / 2], choice % 2};
    g_autofree char *path = scratch_path("trace");
    g_autoptr(Trace) trace = NULL;
    struct error error;
    file_write(path, input);
    if (trace_read(path, &how, &trace, &error) == 0)
        g_assert_cmpint(trace_each(trace, check_order, &(int64_t){0}, &error), ==, 0);
}

/* Adds the text as it is, and as a spreadsheet saves "Unicode text". */
static void sow_text(GPtrArray *seeds, const char *text)
{
    g_autofree char *marked = g_strconcat("\xef\xbb\xbf", text, NULL);
    size_t length;
    g_autofree char *wide = g_convert(marked, -1, "UTF-16LE", "UTF-8", NULL, &length, NULL);
    g_byte_array_append(seed_add(seeds, "0"), (const uint8_t *)wide, length);
    g_autofree char *plain = g_strconcat("1", text, NULL);
    seed_add(seeds, plain);
}

static void sow_trace(GPtrArray *seeds)
{
    sow_text(seeds, "time,client,path,size,op\n0.5,ann,/a,4096,r\n0.25,bob,\"/b,\"\"c\",2 MiB,w\n");
    sow_text(seeds, "# a title\r\nTime;Site;User;File;Bytes;Op\r\n"
                    "31.03.2025 14:05:09;eu/paris;ann;/a;1.024,0;read\r\n"
                    "2025-03-31T14:05:10,5+02:00;us/austin;bob;/a;1 024;write\r\n");
    sow_text(seeds, "10.0.0.1 - - [01/Jul/1995:00:00:01 -0400] \"GET /a?b HTTP/1.0\" 200 6245\n"
                    "10.0.0.2 - ann [01/Jul/1995:00:00:06 -0400] \"PUT /c HTTP/1.1\" 304 - "
                    "\"-\" \"curl\"\n");
}

const struct target target_trace = {"trace", run_trace, sow_trace};

static void run_topology(struct slice input)
{
    char decimal = decimals[input_choose(&input, sizeof decimals)];
    g_autofree char *path = scratch_path("topology");
    g_autoptr(LayoutPlan) plan = layout_plan_new();
    g_autoptr(GPtrArray) notes = g_ptr_array_new_with_free_func(g_free);
    g_autoptr(Layout) layout = NULL;
    struct error error;
    file_write(path, input);
    if (layout_plan_read(plan, path, decimal, notes, &error) < 0 ||
        layout_plan_build(plan, 2, &(struct plan_item){0}, &layout, &error) < 0)
        return;
    g_assert_cmpuint(layout->nodes->len, >, 0);
    for (uint32_t node = 0, route[LAYOUT_ROUTE_MAX]; node < layout->nodes->len; node++) {
        layout_route(layout, 0, node, route);
        layout_capacity(layout, node, (struct room){ROOM_SHARE, 0.5}, 1000);
    }
}

static void sow_topology(GPtrArray *seeds)
{
    sow_text(seeds, "location,capacity,bandwidth,latency,uptime\neu,,1Gbit,40ms,\n"
                    "eu/paris,5%,100 Mbit/s,2ms,0.99\nus/austin,1.5 GiB,,,99%\norigin,,10Mbit,,\n");
    sow_text(seeds, "Region;Site;Node;Capacity;Down;Up\r\neu;paris;a;1 024,5 MB;10s;5m\r\n"
                    "eu;paris;b;2G;;\r\n");
}

const struct target target_topology = {"topology", run_topology, sow_topology};
