#include "replicator/demand/link_costs.h"

#include <math.h>

#include "common/node/units.h"
#include "replicator/demand/internal.h"
#include "replicator/peers.h"
#include "replicator/transfer/fetcher.h"

#define LINK_FORMAT 1
#define COST_LIMIT 1e6
#define STORAGE_COST_LIMIT 1e9
#define WORTH_TELLING 1.5 /* the factor by which a measurement must have moved */

static int by_text(const void *left, const void *right)
{
    return strcmp(*(char *const *)left, *(char *const *)right);
}

int link_costs_check_place(const struct topology *topology, const char *place, struct error *error)
{
    g_autoptr(GPtrArray) sites = g_ptr_array_new();
    for (uint32_t i = 0; i < topology_count(topology); i++) {
        const struct topology_node *node = topology_at(topology, i);
        if (topology_node_within(node, place))
            return 0;
        if (node->site == sites->len)
            g_ptr_array_add(sites, (char *)node->location);
    }
    g_ptr_array_sort(sites, by_text);
    g_ptr_array_add(sites, NULL);
    g_autofree char *known = g_strjoinv(", ", (char **)sites->pdata);
    return error_set(error, EINVAL,
                     "no node is at \"%s\": name a region, a region/site or a node. The locations "
                     "are %s",
                     place, known);
}

static int parse_term(const char *term, struct topology_link *link, struct error *error)
{
    if (g_str_has_prefix(term, "cost=")) {
        char *end;
        link->cost = g_ascii_strtod(term + strlen("cost="), &end);
        if (*end || !(link->cost > 0 && link->cost <= COST_LIMIT))
            return error_set(error, EINVAL, "\"%s\": a cost is a number of hops above 0", term);
        return 0;
    }
    if (!g_str_has_prefix(term, "limit="))
        return error_set(error, EINVAL, "\"%s\" is neither cost=HOPS nor limit=SIZE", term);
    uint64_t limit = 0;
    int status = size_parse(term + strlen("limit="), &limit, error);
    link->limit = (double)limit;
    return status;
}

static void set_between(struct topology *topology, const char *one, const char *other,
                        struct topology_link set)
{
    for (uint32_t i = 0; i < topology_count(topology); i++) {
        const struct topology_node *a = topology_at(topology, i);
        for (uint32_t j = 0; topology_node_within(a, one) && j < topology_count(topology); j++) {
            const struct topology_node *b = topology_at(topology, j);
            if (a->site == b->site || !topology_node_within(b, other))
                continue;
            struct topology_link link = topology_link(topology, a, b);
            link.cost = set.cost ?: link.cost;
            link.limit = set.limit ?: link.limit;
            topology_set_link(topology, a->id, b->id, link);
        }
    }
}

static int apply_link(struct topology *topology, const char *clause, struct error *error)
{
    g_auto(GStrv) words = g_regex_split_simple("\\s+", clause, G_REGEX_RAW, 0);
    if (g_strv_length(words) < 3)
        return error_set(error, EINVAL, "\"%s\" is no link: write \"eu/paris us cost=5 limit=10M\"",
                         clause);
    struct topology_link link = {0};
    int status = 0;
    for (int i = 0; i < 2 && topology_count(topology) > 0; i++)
        status = status ?: link_costs_check_place(topology, words[i], error);
    for (char **term = words + 2; status == 0 && *term; term++)
        status = parse_term(*term, &link, error);
    if (status == 0)
        set_between(topology, words[0], words[1], link);
    return status;
}

static int parse_node_term(const char *term, struct topology_node *terms, struct error *error)
{
    if (g_str_has_prefix(term, "storage_cost=")) {
        char *end;
        terms->storage_cost = g_ascii_strtod(term + strlen("storage_cost="), &end);
        if (*end || !(terms->storage_cost > 0 && terms->storage_cost <= STORAGE_COST_LIMIT))
            return error_set(error, EINVAL, "\"%s\": a cost is above 0 and up to %g", term,
                             STORAGE_COST_LIMIT);
        return 0;
    }
    if (!g_str_has_prefix(term, "max_hops="))
        return error_set(error, EINVAL, "\"%s\" is neither storage_cost=N nor max_hops=N", term);
    uint64_t hops;
    if (!g_ascii_string_to_unsigned(term + strlen("max_hops="), 10, 0, HOPS_WORLD, &hops, NULL))
        return error_set(error, EINVAL,
                         "\"%s\": write 0 (node), 1 (site), 2 (region) or 3 (anywhere)", term);
    terms->hops_limited = true;
    terms->max_hops = (uint8_t)hops;
    return 0;
}

static int apply_place(struct topology *topology, const char *clause, struct error *error)
{
    g_auto(GStrv) words = g_regex_split_simple("\\s+", clause, G_REGEX_RAW, 0);
    if (g_strv_length(words) < 2)
        return error_set(error, EINVAL,
                         "\"%s\" sets nothing: write \"eu/paris storage_cost=5 max_hops=1\"",
                         clause);
    struct topology_node terms = {0};
    int status = topology_count(topology) ? link_costs_check_place(topology, words[0], error) : 0;
    for (char **term = words + 1; status == 0 && *term; term++)
        status = parse_node_term(*term, &terms, error);
    for (uint32_t i = 0; status == 0 && i < topology_count(topology); i++) {
        struct topology_node *node = topology_at(topology, i);
        if (!topology_node_within(node, words[0]))
            continue;
        node->storage_cost = terms.storage_cost ?: node->storage_cost;
        node->max_hops = terms.hops_limited ? terms.max_hops : node->max_hops;
        node->hops_limited |= terms.hops_limited;
    }
    return status;
}

/* Goes on past a bad clause, since a place may have lost its nodes. */
static int apply_setting(struct topology *topology, const char *name, const char *text,
                         struct error *error)
{
    int (*apply_clause)(struct topology *, const char *, struct error *) =
        strcmp(name, "links") == 0 ? apply_link : apply_place;
    g_auto(GStrv) clauses = g_strsplit(text, ",", 0);
    int status = 0;
    for (char **clause = clauses; *clause; clause++)
        status = apply_clause(topology, g_strstrip(*clause), error) ?: status;
    return status;
}

/* The note (NOTE_LINK, node, peer): microseconds, and bytes a second. */
static struct topology_link read_measured(struct view *view, uint32_t node, uint32_t peer)
{
    uint32_t rest = GUINT32_TO_BE(peer);
    struct slice value = {0};
    note_get(view, NOTE_LINK, node, (struct slice){&rest, sizeof rest}, &value);
    struct decoder in = decoder_of(value);
    decode_number(&in, LINK_FORMAT);
    struct topology_link link = {.round_trip = (double)decode_number(&in, UINT32_MAX) / 1e6};
    link.throughput = (double)decode_number(&in, INT64_MAX);
    return link;
}

/* Of all that the nodes of two sites have seen, the best is the link's own: the rest is load. */
static void apply_measured(struct topology *topology, struct view *view,
                           const struct topology_node *a, const struct topology_node *b)
{
    struct topology_link seen = read_measured(view, a->id, b->id);
    struct topology_link link = topology_link(topology, a, b);
    if (seen.round_trip == 0)
        return;
    link.round_trip = MIN(seen.round_trip, link.round_trip ?: INFINITY);
    link.throughput = MAX(seen.throughput, link.throughput);
    topology_set_link(topology, a->id, b->id, link);
}

struct topology *link_costs_topology(struct view *view)
{
    auto_cluster_view struct cluster_view *cluster =
        cluster_view_read(view, NULL, clock_now(), clock_wall());
    struct topology *topology = topology_new();
    uint32_t count = topology_count(cluster->topology);
    for (uint32_t i = 0; i < count; i++)
        topology_add(topology, topology_at(cluster->topology, i));
    for (uint32_t i = 0; i < count; i++)
        for (uint32_t j = 0; j < count; j++)
            if (topology_at(topology, i)->site != topology_at(topology, j)->site)
                apply_measured(topology, view, topology_at(topology, i), topology_at(topology, j));
    apply_setting(topology, "links", cluster->settings.links, NULL);
    apply_setting(topology, "places", cluster->settings.places, NULL);
    return topology;
}

int link_costs_check(struct view *view, const char *name, const char *text, struct error *error)
{
    if (strcmp(name, "links") != 0 && strcmp(name, "places") != 0)
        return 0;
    struct topology *topology = view ? link_costs_topology(view) : topology_new();
    int status = apply_setting(topology, name, text, error);
    topology_free(topology);
    return status;
}

static bool has_moved(double told, double now)
{
    return now > told * WORTH_TELLING || now < told / WORTH_TELLING;
}

static bool is_news(struct demand *demand, uint32_t peer, struct link_measure measure)
{
    auto_view struct view view = view_read(demand->node->database);
    struct topology_link told = read_measured(&view, demand->self, peer);
    return measure.round_trip >= 1e-6 &&
           (has_moved(told.round_trip, measure.round_trip) ||
            (measure.throughput >= 1 && has_moved(told.throughput, measure.throughput)));
}

bool link_costs_publish(struct demand *demand)
{
    if (!journal_is_connected(demand->node->journal))
        return false;
    bool any = false;
    auto_cluster_view struct cluster_view *cluster = peers_view(demand->node);
    for (unsigned i = 0; i < cluster->count; i++) {
        uint32_t peer = cluster->entries[i].member.id, rest = GUINT32_TO_BE(peer);
        struct link_measure measure = fetcher_link(demand->node->fetcher, peer);
        if (topology_hops(cluster->topology, demand->self, peer) <= HOPS_SITE ||
            !is_news(demand, peer, measure))
            continue;
        g_autoptr(GByteArray) value = g_byte_array_new();
        encode_number(value, LINK_FORMAT);
        encode_number(value, llround(MIN(measure.round_trip * 1e6, UINT32_MAX)));
        encode_number(value, llround(measure.throughput));
        struct record record = {
            .type = RECORD_NOTE,
            .note = {NOTE_LINK, demand->self, {&rest, sizeof rest}, slice_of_array(value)},
        };
        journal_submit(demand->node->journal, &record, JOURNAL_QUEUED, DEADLINE_NEVER, NULL);
        any = true;
    }
    return any;
}

static json_t *real_or_null(double value)
{
    return value > 0 ? json_real(value) : json_null();
}

static json_t *describe_links(const struct topology *topology, const struct topology_node *node)
{
    json_t *links = json_object();
    for (uint32_t i = 0; i < topology_count(topology); i++) {
        const struct topology_node *far = topology_at(topology, i);
        if (far->site == node->site || json_object_get(links, far->location))
            continue;
        struct topology_link link = topology_link(topology, node, far);
        json_object_set_new(links, far->location,
                            json_pack("{s:f, s:o, s:o}", "cost", topology_cost(topology, node, far),
                                      "round_trip", real_or_null(link.round_trip), "throughput",
                                      real_or_null(link.throughput)));
    }
    return links;
}

void link_costs_report(const struct topology *topology, uint32_t self, struct report *report)
{
    for (uint32_t i = 0; i < topology_count(topology); i++) {
        uint32_t id = topology_at(topology, i)->id;
        report_member_field(report, id, "header",
                            json_boolean(topology_header(topology, id) == id));
    }
    const struct topology_node *node = topology_find(topology, self);
    report_field(report, "links", node ? describe_links(topology, node) : json_object());
}
