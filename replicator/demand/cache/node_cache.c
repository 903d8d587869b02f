#include "replicator/demand/cache/node_cache.h"

#include "common/deadline.h"
#include "common/id_table.h"
#include "common/thread/inode_set.h"
#include "common/thread/lock.h"
#include "replicator/demand/link_costs.h"
#include "replicator/demand/lookup.h"

/* How many files keep their counts: of all nodes; and of this one, beside those that it holds. */
#define KNOWN_FILES 200000
#define ABSENT_FILES 100000

#define NOT_WORTH_WEEDING 256 /* files */
#define NEW_FILE_SECONDS 10   /* for which one may be known to the mount, and not to the mirror */

/* A reader may want little of a large file. So it is admitted at this size, and grows as it is
 * read. */
#define FIRST_INSTALMENT (UINT64_C(16) << 20)

/* So large files are fetched ahead only while readers here take most of each. Those fetched ahead
 * cannot show that, so one in PROBE_EVERY is left to its reader. */
#define GLANCES_MAX 3
#define PROBE_EVERY 32

struct fetching {
    uint64_t inode;
    unsigned count;
};

struct node_cache {
    uint32_t self;
    struct mutex lock;
    struct cache *cache;
    struct access_stats *stats;
    struct leftovers *leftovers;
    struct inode_set *reprieved;
    GHashTable *fetching;
    unsigned glances;       /* large files opened here since a reader last took most of one */
    unsigned large_guesses; /* in all */
    struct topology *topology;
    size_t fewest_known; /* files, since the last weeding */
    uint64_t expected;   /* bytes that the cache counts, and that are still on their way */
    struct view *view;   /* the caller's, for the questions of the cache; may be NULL */
};

static struct node_cache *take_view(struct node_cache *node_cache, struct view *view)
{
    assert_held(&node_cache->lock);
    node_cache->view = view;
    return node_cache;
}

static void return_view(struct node_cache **node_cache)
{
    (*node_cache)->view = NULL;
}

/* The cache's questions are answered from the caller's view until the end of the scope. */
#define borrow_view(cache, view)                                                                   \
    G_GNUC_UNUSED __attribute__((cleanup(return_view))) struct node_cache *borrower =              \
        take_view(cache, view)

static double now(void)
{
    return (double)clock_wall() / SECOND;
}

static void list_directory(void *context, uint64_t directory, size_t limit, GArray *children)
{
    struct node_cache *node_cache = context;
    if (node_cache->view)
        lookup_list(node_cache->view, directory, limit, children);
}

static uint64_t parent_of(void *context, uint64_t directory)
{
    struct node_cache *node_cache = context;
    struct inode inode;
    return node_cache->view && inode_get(node_cache->view, directory, &inode) ? inode.parent : 0;
}

static enum topology_hops nearest_other(void *context, uint64_t file)
{
    struct node_cache *node_cache = context;
    return node_cache->view ? lookup_nearest_other(node_cache->view, node_cache->topology,
                                                   node_cache->self, file)
                            : HOPS_WORLD;
}

struct node_cache *node_cache_new(uint32_t self, uint64_t capacity)
{
    struct node_cache *node_cache = g_new0(struct node_cache, 1);
    node_cache->self = self;
    mutex_init(&node_cache->lock);
    node_cache->stats = access_stats_new(KNOWN_FILES);
    node_cache->leftovers = leftovers_new();
    node_cache->reprieved = inode_set_new();
    node_cache->fetching = id_table_new(g_free);
    node_cache->glances = GLANCES_MAX;
    node_cache->topology = topology_new();
    node_cache->cache = cache_new(&(struct cache_setup){
        .policy = policy_find(POLICY_DEFAULT, NULL),
        .stats = node_cache->stats,
        .surroundings = {node_cache, list_directory, parent_of, nearest_other},
        .capacity = capacity,
        .history = ABSENT_FILES,
    });
    return node_cache;
}

void node_cache_free(struct node_cache *node_cache)
{
    cache_free(node_cache->cache);
    topology_free(node_cache->topology);
    inode_set_free(node_cache->reprieved);
    g_hash_table_unref(node_cache->fetching);
    leftovers_free(node_cache->leftovers);
    access_stats_free(node_cache->stats);
    mutex_clear(&node_cache->lock);
    g_free(node_cache);
}

static bool settings_differ(const struct policy_settings *a, const struct policy_settings *b)
{
    const struct policy_setting *setting;
    for (size_t i = 0; (setting = policy_setting_at(i)); i++)
        if (policy_settings_get(a, setting) != policy_settings_get(b, setting))
            return true;
    return false;
}

void node_cache_configure(struct node_cache *node_cache, struct view *view)
{
    const struct policy *policy = lookup_policy(view);
    struct policy_settings *settings = lookup_policy_settings(view);
    hold_mutex(&node_cache->lock);
    borrow_view(node_cache, view);
    /* A switch costs the policy what it has learned. */
    const struct cache_setup *setup = cache_setup(node_cache->cache);
    if (policy != setup->policy || settings_differ(settings, setup->settings))
        cache_set_policy(node_cache->cache, policy, settings);
    policy_settings_free(settings);
}

void node_cache_survey(struct node_cache *node_cache, struct view *view)
{
    struct topology *topology = link_costs_topology(view);
    hold_mutex(&node_cache->lock);
    borrow_view(node_cache, view);
    topology_free(node_cache->topology);
    node_cache->topology = topology;
}

void node_cache_fit(struct node_cache *node_cache, struct store_usage usage)
{
    hold_mutex(&node_cache->lock);
    uint64_t counted = cache_totals(node_cache->cache).used;
    for (enum leftover_kind kind = 0; kind < LEFTOVER_KINDS; kind++)
        counted += leftovers_bytes(node_cache->leftovers, kind);
    counted -= MIN(counted, node_cache->expected);
    cache_set_capacity(node_cache->cache, usage.room + MIN(counted, usage.used));
}

static struct policy_request request_of(const struct access *access, uint32_t node)
{
    return (struct policy_request){
        .time = (double)access->time / 1000,
        .file = access->file,
        .size = access->size,
        .directory = access->directory,
        .predecessor = access->previous,
        .node = node,
        .count = access->count,
        .write = access->kind != ACCESS_READ,
    };
}

void node_cache_learn(struct node_cache *node_cache, uint32_t node, const GArray *accesses)
{
    g_autofree struct policy_request *requests = g_new(struct policy_request, accesses->len);
    double latest = now();
    for (unsigned i = 0; i < accesses->len; i++) {
        requests[i] = request_of(&g_array_index(accesses, struct access, i), node);
        /* A clock that runs ahead must not keep its files hot until its time comes. */
        requests[i].time = MIN(requests[i].time, latest);
    }
    hold_mutex(&node_cache->lock);
    access_stats_learn(node_cache->stats, requests, accesses->len);
}

static void make_leftover(struct node_cache *node_cache, uint64_t inode, uint64_t bytes,
                          enum leftover_kind kind)
{
    leftovers_put(node_cache->leftovers, (struct leftover){inode, bytes, clock_now(), kind});
}

static void demote(struct node_cache *node_cache, const GArray *victims)
{
    for (unsigned i = 0; i < victims->len; i++) {
        uint64_t victim = g_array_index(victims, uint64_t, i);
        const struct cache_entry *entry = cache_find(node_cache->cache, victim);
        make_leftover(node_cache, victim, entry ? entry->size : 0, LEFTOVER_SPARE);
    }
}

static bool admit(struct node_cache *node_cache, const struct cache_offer *offer)
{
    g_autoptr(GArray) victims = g_array_new(false, false, sizeof(uint64_t));
    if (!cache_admit(node_cache->cache, offer, victims))
        return false;
    leftovers_remove(node_cache->leftovers, offer->file);
    demote(node_cache, victims);
    return true;
}

static struct cache_offer offer_of(struct node_cache *node_cache, const struct inode *inode,
                                   enum copy_cause cause)
{
    return (struct cache_offer){
        .time = now(),
        .file = inode->number,
        .size = inode->version.bytes,
        .cause = cause,
        .policy = lookup_ruled_policy(node_cache->view, inode),
    };
}

/* Admits enough of a file that is being read to cover `used` bytes, and some more. */
static bool admit_instalment(struct node_cache *node_cache, struct cache_offer offer, uint64_t used)
{
    const struct cache_entry *entry = cache_find(node_cache->cache, offer.file);
    if (entry && entry->held && entry->size >= MIN(used, offer.size))
        return true;

    struct cache_totals totals = cache_totals(node_cache->cache);
    if (offer.size > totals.capacity - MIN(totals.capacity, totals.guarded_bytes))
        return false;
    offer.size = MIN(offer.size, MAX(FIRST_INSTALMENT, 2 * used));
    return admit(node_cache, &offer);
}

static bool is_primary(const struct node_cache *node_cache, uint64_t inode)
{
    return lookup_copy(node_cache->view, inode, node_cache->self).role == ROLE_PRIMARY;
}

static void give_up(struct node_cache *node_cache, uint64_t inode, uint64_t used,
                    enum leftover_kind kind)
{
    if (cache_holds(node_cache->cache, inode))
        cache_remove(node_cache->cache, inode);
    if (used > 0)
        make_leftover(node_cache, inode, used, kind);
    else
        leftovers_remove(node_cache->leftovers, inode);
}

/* The cache has a primary just while it weighs a request for it, and at no size. */
static void enter_primary(struct node_cache *node_cache, uint64_t inode, enum copy_cause cause,
                          const struct policy *policy)
{
    const struct cache_entry *entry = cache_find(node_cache->cache, inode);
    if (entry && entry->cause == CAUSE_OUTPUT)
        cause = CAUSE_OUTPUT;
    if (!entry || !entry->held)
        cache_insert(node_cache->cache,
                     &(struct cache_offer){now(), inode, .cause = cause, .policy = policy});
    cache_guard(node_cache->cache, inode, CACHE_PRIMARY, true);
}

static void begin_fetch(struct node_cache *node_cache, struct prediction copy)
{
    struct fetching *fetching = id_table_obtain(node_cache->fetching, copy.inode, sizeof *fetching);
    fetching->count++;
    cache_guard(node_cache->cache, copy.inode, CACHE_BUSY, true);
    node_cache->expected += copy.version.bytes;
}

static void add_prediction(struct node_cache *node_cache, const struct inode *inode,
                           GArray *predictions)
{
    struct prediction copy = {inode->number, inode->version};
    begin_fetch(node_cache, copy);
    g_array_append_val(predictions, copy);
}

static bool is_glancing(const struct node_cache *node_cache)
{
    return node_cache->glances >= GLANCES_MAX;
}

static bool admit_guess(struct node_cache *node_cache, const struct cache_offer *offer)
{
    const struct cache_entry *entry = cache_find(node_cache->cache, offer->file);
    bool was_large = entry && entry->held && entry->size > FIRST_INSTALMENT;
    if (offer->size > FIRST_INSTALMENT && !was_large &&
        (is_glancing(node_cache) || ++node_cache->large_guesses % PROBE_EVERY == 0))
        return false;
    return admit(node_cache, offer);
}

static void predict(struct node_cache *node_cache, const struct policy_request *request,
                    GArray *predictions)
{
    g_autoptr(GArray) offers = g_array_new(false, false, sizeof(struct cache_offer));
    cache_predict(node_cache->cache, request, offers);
    for (unsigned i = 0; i < offers->len; i++) {
        struct cache_offer *offer = &g_array_index(offers, struct cache_offer, i);
        struct inode inode;
        if (cache_holds(node_cache->cache, offer->file) || is_primary(node_cache, offer->file) ||
            !lookup_file(node_cache->view, offer->file, &inode) || inode.version.bytes == 0)
            continue;
        offer->size = inode.version.bytes;
        offer->policy = lookup_ruled_policy(node_cache->view, &inode);
        if (admit_guess(node_cache, offer))
            add_prediction(node_cache, &inode, predictions);
    }
}

static void weigh_read(struct node_cache *node_cache, const struct sighting *seen,
                       GArray *predictions)
{
    struct cache_offer offer = offer_of(node_cache, seen->inode, CAUSE_READ);
    const struct cache_entry *entry = cache_find(node_cache->cache, offer.file);
    /* Admitted before, and still not here: its reader wants only a part, or is served by the
     * kernel's cache. The room is set aside, so let it be used. */
    bool hollow = seen->missed && entry && entry->held && !entry->guards &&
                  entry->size >= offer.size && offer.size <= FIRST_INSTALMENT;
    const struct leftover *leftover = leftovers_find(node_cache->leftovers, offer.file);
    uint64_t used = leftover ? leftover->bytes : 0;
    if (hollow)
        add_prediction(node_cache, seen->inode, predictions);
    else if (offer.size > 0 && !admit_instalment(node_cache, offer, used) && used > 0)
        make_leftover(node_cache, offer.file, used, LEFTOVER_SCRATCH);
}

void node_cache_request(struct node_cache *node_cache, struct view *view,
                        const struct access *access, const struct sighting *seen,
                        GArray *predictions)
{
    struct policy_request request = request_of(access, node_cache->self);
    bool reads = seen->inode && !request.write;
    if (reads)
        request.size = seen->inode->version.bytes;

    if (seen->inode)
        request.policy = lookup_ruled_policy(view, seen->inode);

    hold_mutex(&node_cache->lock);
    borrow_view(node_cache, view);
    if (seen->primary)
        enter_primary(node_cache, request.file, CAUSE_FLOOR, request.policy);
    struct policy_request own = request;
    if (seen->missed && request.size > FIRST_INSTALMENT) {
        own.size = is_glancing(node_cache) ? FIRST_INSTALMENT : request.size;
        node_cache->glances +=
            !is_glancing(node_cache) && !cache_holds(node_cache->cache, own.file);
    }
    cache_request(node_cache->cache, &own);
    access_stats_learn(node_cache->stats, &request, 1);
    if (reads && !seen->primary)
        weigh_read(node_cache, seen, predictions);
    if (reads)
        predict(node_cache, &request, predictions);
    if (seen->primary)
        give_up(node_cache, request.file, 0, LEFTOVER_SPARE);
}

void node_cache_note_write(struct node_cache *node_cache, struct view *view,
                           const struct inode *inode, GArray *predictions)
{
    struct policy_request write = {
        .time = now(),
        .file = inode->number,
        .size = inode->version.bytes,
        .directory = inode->parent,
        .node = inode->writer,
        .write = true,
        .policy = lookup_ruled_policy(view, inode),
    };
    hold_mutex(&node_cache->lock);
    borrow_view(node_cache, view);
    struct cache_offer offer;
    if (!cache_expects(node_cache->cache, &write, &offer))
        return;
    if (is_primary(node_cache, inode->number)) {
        enter_primary(node_cache, inode->number, CAUSE_OUTPUT, write.policy);
        give_up(node_cache, inode->number, 0, LEFTOVER_SPARE);
        return;
    }
    /* A guess that is still being written pays only for its growth. */
    const struct cache_entry *entry = cache_find(node_cache->cache, inode->number);
    if (entry && entry->held && !cache_entry_is_guess(entry))
        give_up(node_cache, inode->number, entry->size, LEFTOVER_SPARE);
    if (admit_guess(node_cache, &offer))
        add_prediction(node_cache, inode, predictions);
}

void node_cache_review(struct node_cache *node_cache, struct view *view, const struct inode *inode)
{
    hold_mutex(&node_cache->lock);
    borrow_view(node_cache, view);
    if (!cache_holds(node_cache->cache, inode->number))
        return;
    cache_govern(node_cache->cache, inode->number, lookup_ruled_policy(view, inode));
    if (cache_ranks_by_neighbours(node_cache->cache))
        cache_rerank(node_cache->cache, inode->number);
}

GArray *node_cache_list(struct node_cache *node_cache)
{
    hold_mutex(&node_cache->lock);
    return cache_list_held(node_cache->cache);
}

uint32_t node_cache_consumer(struct node_cache *node_cache, struct view *view,
                             const struct inode *inode)
{
    hold_mutex(&node_cache->lock);
    borrow_view(node_cache, view);
    uint32_t reader =
        consumers_find(access_stats_consumers(node_cache->stats), inode->parent, inode->writer);
    if (!floor_consumer(node_cache->topology, inode->writer, reader, inode->version.bytes))
        return TOPOLOGY_NOBODY;
    const struct policy *policy =
        lookup_ruled_policy(view, inode) ?: cache_setup(node_cache->cache)->policy;
    return policy->expects ? reader : TOPOLOGY_NOBODY;
}

bool node_cache_offer(struct node_cache *node_cache, struct view *view, const struct inode *inode,
                      enum copy_cause cause)
{
    hold_mutex(&node_cache->lock);
    borrow_view(node_cache, view);
    struct cache_offer offer = offer_of(node_cache, inode, cause);
    const struct cache_entry *entry = cache_find(node_cache->cache, inode->number);
    return (entry && entry->held && entry->size >= offer.size) ||
           is_primary(node_cache, inode->number) || admit(node_cache, &offer);
}

void node_cache_begin_fetch(struct node_cache *node_cache, struct prediction copy)
{
    hold_mutex(&node_cache->lock);
    begin_fetch(node_cache, copy);
}

bool node_cache_end_fetch(struct node_cache *node_cache, struct prediction copy)
{
    hold_mutex(&node_cache->lock);
    struct fetching *fetching = id_table_find(node_cache->fetching, copy.inode);
    node_cache->expected -= copy.version.bytes;
    if (--fetching->count > 0)
        return false;
    g_hash_table_remove(node_cache->fetching, fetching);
    cache_guard(node_cache->cache, copy.inode, CACHE_BUSY, false);
    return true;
}

bool node_cache_note_blocks(struct node_cache *node_cache, struct view *view,
                            const struct inode *inode, uint64_t used, enum copy_cause cause)
{
    hold_mutex(&node_cache->lock);
    borrow_view(node_cache, view);
    if (inode->version.bytes > FIRST_INSTALMENT &&
        used > (FIRST_INSTALMENT + inode->version.bytes) / 2 && cause == CAUSE_READ &&
        !id_table_find(node_cache->fetching, inode->number))
        node_cache->glances = 0;

    /* A refusal stands until the next request, lest every block be offered anew. */
    const struct leftover *leftover = leftovers_find(node_cache->leftovers, inode->number);
    bool refused = leftover && leftover->kind == LEFTOVER_SCRATCH;
    if (!refused && admit_instalment(node_cache, offer_of(node_cache, inode, cause), used))
        return true;
    give_up(node_cache, inode->number, used, LEFTOVER_SCRATCH);
    return false;
}

void node_cache_keep(struct node_cache *node_cache, struct view *view, const struct inode *inode,
                     enum copy_cause cause)
{
    hold_mutex(&node_cache->lock);
    borrow_view(node_cache, view);
    struct cache_offer offer = offer_of(node_cache, inode, cause);
    if (!leftovers_find(node_cache->leftovers, inode->number))
        cache_insert(node_cache->cache, &offer);
}

void node_cache_give_up(struct node_cache *node_cache, uint64_t inode, uint64_t used,
                        enum leftover_kind kind)
{
    hold_mutex(&node_cache->lock);
    give_up(node_cache, inode, used, kind);
}

void node_cache_note_primary(struct node_cache *node_cache, uint64_t inode)
{
    hold_mutex(&node_cache->lock);
    cache_guard(node_cache->cache, inode, CACHE_PRIMARY, true);
    give_up(node_cache, inode, 0, LEFTOVER_SPARE);
}

void node_cache_forget(struct node_cache *node_cache, uint64_t inode)
{
    hold_mutex(&node_cache->lock);
    cache_forget(node_cache->cache, inode);
    leftovers_remove(node_cache->leftovers, inode);
    access_stats_forget(node_cache->stats, inode);
}

/* NULL until the known files have doubled, so that each costs two looks at most. */
static GArray *list_for_weeding(struct node_cache *node_cache)
{
    hold_mutex(&node_cache->lock);
    size_t known = access_stats_count(node_cache->stats);
    node_cache->fewest_known = MIN(node_cache->fewest_known, known);
    if (known <= MAX(2 * node_cache->fewest_known, NOT_WORTH_WEEDING))
        return NULL;
    node_cache->fewest_known = known;
    return access_stats_list_idle(node_cache->stats, now() - NEW_FILE_SECONDS);
}

void node_cache_weed(struct node_cache *node_cache, struct database *database)
{
    g_autoptr(GArray) files = list_for_weeding(node_cache);
    for (unsigned i = 0; files && i < files->len; i++) {
        auto_view struct view view = view_read(database);
        struct inode inode;
        if (!inode_get(&view, g_array_index(files, uint64_t, i), &inode) && view.status == 0)
            node_cache_forget(node_cache, g_array_index(files, uint64_t, i));
    }
}

void node_cache_reprieve(struct node_cache *node_cache, struct view *view,
                         const struct leftover *leftover)
{
    hold_mutex(&node_cache->lock);
    borrow_view(node_cache, view);
    if (!leftovers_find(node_cache->leftovers, leftover->inode))
        return;
    leftovers_remove(node_cache->leftovers, leftover->inode);
    if (is_primary(node_cache, leftover->inode))
        return;
    struct inode inode;
    struct cache_offer offer = {now(), leftover->inode, leftover->bytes, .cause = CAUSE_UNKNOWN};
    if (inode_get(view, leftover->inode, &inode))
        offer.policy = lookup_ruled_policy(view, &inode);
    cache_insert(node_cache->cache, &offer);
    cache_guard(node_cache->cache, leftover->inode, CACHE_BUSY, true);
    inode_set_add(node_cache->reprieved, leftover->inode);
}

size_t node_cache_reprieve_end(struct node_cache *node_cache)
{
    hold_mutex(&node_cache->lock);
    g_autoptr(GArray) inodes = inode_set_take(node_cache->reprieved);
    for (unsigned i = 0; i < inodes->len; i++)
        cache_guard(node_cache->cache, g_array_index(inodes, uint64_t, i), CACHE_BUSY, false);
    return inodes->len;
}

bool node_cache_evict(struct node_cache *node_cache, struct view *view, uint64_t bytes)
{
    hold_mutex(&node_cache->lock);
    borrow_view(node_cache, view);
    g_autoptr(GArray) victims = g_array_new(false, false, sizeof(uint64_t));
    /* The store is full, whatever the cache had reckoned. */
    struct cache_totals totals = cache_totals(node_cache->cache);
    cache_set_capacity(node_cache->cache, totals.used);
    cache_make_room(node_cache->cache, MIN(MAX(bytes, 1), totals.used), victims);
    cache_set_capacity(node_cache->cache, totals.capacity);
    demote(node_cache, victims);
    return victims->len > 0;
}

GArray *node_cache_leftovers(struct node_cache *node_cache, enum leftover_kind first, size_t limit)
{
    hold_mutex(&node_cache->lock);
    GArray *oldest = g_array_new(false, false, sizeof(struct leftover));
    for (enum leftover_kind kind = first; kind < LEFTOVER_KINDS; kind++)
        leftovers_oldest(node_cache->leftovers, kind, limit, oldest);
    return oldest;
}

struct node_cache_entry node_cache_find(struct node_cache *node_cache, uint64_t inode)
{
    hold_mutex(&node_cache->lock);
    const struct cache_entry *entry = cache_find(node_cache->cache, inode);
    struct node_cache_entry found = {
        .held = entry && entry->held,
        .leftover = leftovers_find(node_cache->leftovers, inode) != NULL,
        .fetching = id_table_find(node_cache->fetching, inode) != NULL,
        .cause = entry ? entry->cause : CAUSE_UNKNOWN,
        .requests = entry ? entry->requests : 0,
        .last_request = entry ? (int64_t)entry->last_request : 0,
    };
    access_stats_find(node_cache->stats, inode, now(), &found.lately);
    return found;
}

struct node_cache_totals node_cache_totals(struct node_cache *node_cache)
{
    hold_mutex(&node_cache->lock);
    struct node_cache_totals totals = {.cache = cache_totals(node_cache->cache)};
    for (enum leftover_kind kind = 0; kind < LEFTOVER_KINDS; kind++)
        totals.leftover_bytes[kind] = leftovers_bytes(node_cache->leftovers, kind);
    return totals;
}

const struct policy *node_cache_policy(struct node_cache *node_cache, struct view *view,
                                       const struct inode *inode)
{
    hold_mutex(&node_cache->lock);
    borrow_view(node_cache, view);
    return lookup_ruled_policy(view, inode) ?: cache_setup(node_cache->cache)->policy;
}

uint32_t node_cache_header(struct node_cache *node_cache)
{
    hold_mutex(&node_cache->lock);
    return topology_header(node_cache->topology, node_cache->self);
}

void node_cache_report_links(struct node_cache *node_cache, struct report *report)
{
    hold_mutex(&node_cache->lock);
    link_costs_report(node_cache->topology, node_cache->self, report);
}

void node_cache_order_sources(struct node_cache *node_cache, uint32_t *holders, size_t count)
{
    hold_mutex(&node_cache->lock);
    policy_order_sources(cache_setup(node_cache->cache)->policy, node_cache->topology,
                         node_cache->self, holders, count);
}
