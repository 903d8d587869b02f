/* What the parts tell of themselves, for `status`, the dashboard and /metrics. */
#pragma once

#include <glib.h>
#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>

/* One answer in the making. */
struct report;

/* Called on any thread, every few seconds while a dashboard is open. It must be quick and ask no
 * other node. It must name no file: metrics are public. */
typedef void reporter(void *context, struct report *report);

/* Only while the parts start. */
struct reporters;
void reporters_add(struct reporters *reporters, reporter *function, void *context);

/* Sets a field of the status, or of a member's entry in its "nodes". Both take over `value`.
 * Known to `status` and the dashboard:
 *   below_floor, hit_ratio (0 to 1), wan_bytes, floor_capped (bool);  of a member: used,
 *   and sent_bytes and received_bytes, which are what this node has exchanged with it. */
void report_field(struct report *report, const char *name, json_t *value);
void report_member_field(struct report *report, uint32_t member, const char *name, json_t *value);

/* Something that needs a person, which makes `status` exit 1. Say what, and what to do. */
void report_problem(struct report *report, const char *format, ...) G_GNUC_PRINTF(2, 3);

/* Something worth knowing that needs nobody. */
void report_notice(struct report *report, const char *format, ...) G_GNUC_PRINTF(2, 3);

/* A figure for Prometheus, which sees it as aspenfs_NAME. Use base units (_bytes, _seconds); a name
 * that ends in _total is a counter, any other a gauge. */
void report_metric(struct report *report, const char *name, const char *help, double value);
void report_labelled(struct report *report, const char *name, const char *help, const char *label,
                     const char *label_value, double value);

/* For the daemon. */
struct reporters *reporters_new(void);
void reporters_free(struct reporters *reporters);

/* Runs the reporters in order. Returns the status: an object with their fields and the arrays
 * "nodes", "problems", "notices" and "metrics". */
json_t *reporters_run(const struct reporters *reporters);
