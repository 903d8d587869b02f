#include "replicator/demand/ledger.h"

#include "common/deadline.h"
#include "replicator/demand/inode_set.h"
#include "replicator/demand/links.h"
#include "replicator/demand/mirror.h"

/* How many files keep their counts: of all nodes; and of this one, beside those that it holds. */
#define KNOWN_FILES 200000
#define ABSENT_FILES 100000

#define NOT_WORTH_WEEDING 256 /* files */
#define NEW_FILE_SECONDS 10   /* for which one may be known to the mount, and not to the mirror */

/* A reader may want little of a large file. So it is admitted at this size, and grows as it is
 * read. */
#define FIRST_INSTALMENT (UINT64_C(16) << 20)

struct ledger {
    uint32_t self;
    GMutex lock;
    struct cache *cache;
    struct knowledge *knowledge;
    struct leftovers *leftovers;
    struct inode_set *reprieved;
    struct topology *topology;
    size_t fewest_known; /* files, since the last weeding */
    uint64_t expected;   /* bytes that the cache counts, and that are still on their way */
    struct view *view;   /* the caller's, for the questions of the cache; may be NULL */
};

static struct ledger *enter(struct ledger *ledger, struct view *view)
{
    g_mutex_lock(&ledger->lock);
    ledger->view = view;
    return ledger;
}

static void leave(struct ledger **ledger)
{
    (*ledger)->view = NULL;
    g_mutex_unlock(&(*ledger)->lock);
}

/* Holds the lock until the end of the scope. */
#define ENTER(ledger_, view)                                                                       \
    G_GNUC_UNUSED __attribute__((cleanup(leave))) struct ledger *entered = enter(ledger_, view)

static double now(void)
{
    return (double)clock_wall() / SECOND;
}

static void list_directory(void *context, uint64_t directory, size_t limit, GArray *children)
{
    struct ledger *ledger = context;
    if (ledger->view)
        mirror_list(ledger->view, directory, limit, children);
}

static uint64_t parent_of(void *context, uint64_t directory)
{
    struct ledger *ledger = context;
    struct inode inode;
    return ledger->view && inode_get(ledger->view, directory, &inode) ? inode.parent : 0;
}

static enum topology_hops nearest_other(void *context, uint64_t file)
{
    struct ledger *ledger = context;
    return ledger->view ? mirror_nearest_other(ledger->view, ledger->topology, ledger->self, file)
                        : HOPS_WORLD;
}

struct ledger *ledger_new(uint32_t self, uint64_t capacity)
{
    struct ledger *ledger = g_new0(struct ledger, 1);
    ledger->self = self;
    g_mutex_init(&ledger->lock);
    ledger->knowledge = knowledge_new(KNOWN_FILES);
    ledger->leftovers = leftovers_new();
    ledger->reprieved = inode_set_new();
    ledger->topology = topology_new();
    ledger->cache = cache_new(&(struct cache_setup){
        .policy = policy_find(POLICY_DEFAULT, NULL),
        .knowledge = ledger->knowledge,
        .surroundings = {ledger, list_directory, parent_of, nearest_other},
        .capacity = capacity,
        .history = ABSENT_FILES,
    });
    return ledger;
}

void ledger_free(struct ledger *ledger)
{
    cache_free(ledger->cache);
    topology_free(ledger->topology);
    inode_set_free(ledger->reprieved);
    leftovers_free(ledger->leftovers);
    knowledge_free(ledger->knowledge);
    g_mutex_clear(&ledger->lock);
    g_free(ledger);
}

static bool settings_differ(const struct policy_settings *a, const struct policy_settings *b)
{
    const struct policy_setting *setting;
    for (size_t i = 0; (setting = policy_setting_at(i)); i++)
        if (policy_settings_get(a, setting) != policy_settings_get(b, setting))
            return true;
    return false;
}

void ledger_configure(struct ledger *ledger, struct view *view)
{
    const struct policy *policy = mirror_policy(view);
    struct policy_settings *settings = mirror_policy_settings(view);
    ENTER(ledger, view);
    /* A switch costs the policy what it has learned. */
    const struct cache_setup *setup = cache_setup(ledger->cache);
    if (policy != setup->policy || settings_differ(settings, setup->settings))
        cache_set_policy(ledger->cache, policy, settings);
    policy_settings_free(settings);
}

void ledger_survey(struct ledger *ledger, struct view *view)
{
    struct topology *topology = links_topology(view);
    ENTER(ledger, view);
    topology_free(ledger->topology);
    ledger->topology = topology;
}

void ledger_fit(struct ledger *ledger, struct store_usage usage)
{
    ENTER(ledger, NULL);
    uint64_t counted = cache_totals(ledger->cache).used;
    for (enum leftover_kind kind = 0; kind < LEFTOVER_KINDS; kind++)
        counted += leftovers_bytes(ledger->leftovers, kind);
    counted -= MIN(counted, ledger->expected);
    cache_set_capacity(ledger->cache, usage.room + MIN(counted, usage.used));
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

void ledger_learn(struct ledger *ledger, uint32_t node, const GArray *accesses)
{
    g_autofree struct policy_request *requests = g_new(struct policy_request, accesses->len);
    double latest = now();
    for (guint i = 0; i < accesses->len; i++) {
        requests[i] = request_of(&g_array_index(accesses, struct access, i), node);
        /* A clock that runs ahead must not keep its files hot until its time comes. */
        requests[i].time = MIN(requests[i].time, latest);
    }
    ENTER(ledger, NULL);
    knowledge_learn(ledger->knowledge, requests, accesses->len);
}

static void make_leftover(struct ledger *ledger, uint64_t inode, uint64_t bytes,
                          enum leftover_kind kind)
{
    leftovers_put(ledger->leftovers, (struct leftover){inode, bytes, clock_now(), kind});
}

static void demote(struct ledger *ledger, const GArray *victims)
{
    for (guint i = 0; i < victims->len; i++) {
        uint64_t victim = g_array_index(victims, uint64_t, i);
        const struct cache_entry *entry = cache_find(ledger->cache, victim);
        make_leftover(ledger, victim, entry ? entry->size : 0, LEFTOVER_SPARE);
    }
}

static bool admit(struct ledger *ledger, const struct cache_offer *offer)
{
    g_autoptr(GArray) victims = g_array_new(false, false, sizeof(uint64_t));
    if (!cache_admit(ledger->cache, offer, victims))
        return false;
    leftovers_remove(ledger->leftovers, offer->file);
    demote(ledger, victims);
    return true;
}

static struct cache_offer offer_of(struct ledger *ledger, const struct inode *inode,
                                   enum copy_cause cause)
{
    return (struct cache_offer){
        .time = now(),
        .file = inode->number,
        .size = inode->version.bytes,
        .cause = cause,
        .policy = mirror_ruled_policy(ledger->view, inode),
    };
}

/* Admits enough of a file that is being read to cover `used` bytes, and some more. */
static bool admit_instalment(struct ledger *ledger, struct cache_offer offer, uint64_t used)
{
    const struct cache_entry *entry = cache_find(ledger->cache, offer.file);
    if (entry && entry->held && entry->size >= MIN(used, offer.size))
        return true;

    struct cache_totals totals = cache_totals(ledger->cache);
    if (offer.size > totals.capacity - MIN(totals.capacity, totals.guarded_bytes))
        return false;
    offer.size = MIN(offer.size, MAX(FIRST_INSTALMENT, 2 * used));
    return admit(ledger, &offer);
}

static bool is_primary(const struct ledger *ledger, uint64_t inode)
{
    return mirror_copy(ledger->view, inode, ledger->self).role == ROLE_PRIMARY;
}

static void give_up(struct ledger *ledger, uint64_t inode, uint64_t used, enum leftover_kind kind)
{
    if (cache_holds(ledger->cache, inode))
        cache_remove(ledger->cache, inode);
    if (used > 0)
        make_leftover(ledger, inode, used, kind);
    else
        leftovers_remove(ledger->leftovers, inode);
}

static void begin_fetch(struct ledger *ledger, struct prediction copy)
{
    cache_guard(ledger->cache, copy.inode, CACHE_BUSY, true);
    ledger->expected += copy.version.bytes;
}

static void add_prediction(struct ledger *ledger, const struct inode *inode, GArray *predictions)
{
    struct prediction copy = {inode->number, inode->version};
    begin_fetch(ledger, copy);
    g_array_append_val(predictions, copy);
}

static void predict(struct ledger *ledger, const struct policy_request *request,
                    GArray *predictions)
{
    g_autoptr(GArray) offers = g_array_new(false, false, sizeof(struct cache_offer));
    cache_predict(ledger->cache, request, offers);
    for (guint i = 0; i < offers->len; i++) {
        struct cache_offer *offer = &g_array_index(offers, struct cache_offer, i);
        struct inode inode;
        if (cache_holds(ledger->cache, offer->file) || is_primary(ledger, offer->file) ||
            !mirror_file(ledger->view, offer->file, &inode) || inode.version.bytes == 0)
            continue;
        offer->size = inode.version.bytes;
        offer->policy = mirror_ruled_policy(ledger->view, &inode);
        if ((!offer->policy || offer->policy->predict) && admit(ledger, offer))
            add_prediction(ledger, &inode, predictions);
    }
}

static void weigh_read(struct ledger *ledger, const struct sighting *seen, GArray *predictions)
{
    struct cache_offer offer = offer_of(ledger, seen->inode, CAUSE_READ);
    const struct cache_entry *entry = cache_find(ledger->cache, offer.file);
    /* Admitted before, and still not here: its reader wants only a part, or is served by the
     * kernel's cache. The room is set aside, so let it be used. */
    bool hollow = seen->missed && entry && entry->held && !entry->guards &&
                  entry->size >= offer.size && offer.size <= FIRST_INSTALMENT;
    const struct leftover *leftover = leftovers_find(ledger->leftovers, offer.file);
    uint64_t used = leftover ? leftover->bytes : 0;
    if (hollow)
        add_prediction(ledger, seen->inode, predictions);
    else if (offer.size > 0 && !admit_instalment(ledger, offer, used) && used > 0)
        make_leftover(ledger, offer.file, used, LEFTOVER_SCRATCH);
}

void ledger_request(struct ledger *ledger, struct view *view, const struct access *access,
                    const struct sighting *seen, GArray *predictions)
{
    struct policy_request request = request_of(access, ledger->self);
    bool reads = seen->inode && !request.write;
    if (reads)
        request.size = seen->inode->version.bytes;

    ENTER(ledger, view);
    /* The cache has a primary just while it weighs a request for it, and at no size. */
    if (seen->primary) {
        cache_insert(ledger->cache,
                     &(struct cache_offer){request.time, request.file, .cause = CAUSE_FLOOR});
        cache_guard(ledger->cache, request.file, CACHE_PRIMARY, true);
    }
    cache_request(ledger->cache, &request);
    knowledge_learn(ledger->knowledge, &request, 1);
    if (reads && !seen->primary)
        weigh_read(ledger, seen, predictions);
    if (reads)
        predict(ledger, &request, predictions);
    if (seen->primary)
        give_up(ledger, request.file, 0, LEFTOVER_SPARE);
}

bool ledger_offer(struct ledger *ledger, struct view *view, const struct inode *inode,
                  enum copy_cause cause)
{
    ENTER(ledger, view);
    struct cache_offer offer = offer_of(ledger, inode, cause);
    const struct cache_entry *entry = cache_find(ledger->cache, inode->number);
    return (entry && entry->held && entry->size >= offer.size) ||
           is_primary(ledger, inode->number) || admit(ledger, &offer);
}

void ledger_begin_fetch(struct ledger *ledger, struct prediction copy)
{
    ENTER(ledger, NULL);
    begin_fetch(ledger, copy);
}

void ledger_end_fetch(struct ledger *ledger, struct prediction copy)
{
    ENTER(ledger, NULL);
    cache_guard(ledger->cache, copy.inode, CACHE_BUSY, false);
    ledger->expected -= copy.version.bytes;
}

bool ledger_note_blocks(struct ledger *ledger, struct view *view, const struct inode *inode,
                        uint64_t used, enum copy_cause cause)
{
    ENTER(ledger, view);
    /* A refusal stands until the next request, lest every block be offered anew. */
    const struct leftover *leftover = leftovers_find(ledger->leftovers, inode->number);
    bool refused = leftover && leftover->kind == LEFTOVER_SCRATCH;
    if (!refused && admit_instalment(ledger, offer_of(ledger, inode, cause), used))
        return true;
    give_up(ledger, inode->number, used, LEFTOVER_SCRATCH);
    return false;
}

void ledger_keep(struct ledger *ledger, struct view *view, const struct inode *inode,
                 enum copy_cause cause)
{
    ENTER(ledger, view);
    struct cache_offer offer = offer_of(ledger, inode, cause);
    if (!leftovers_find(ledger->leftovers, inode->number))
        cache_insert(ledger->cache, &offer);
}

void ledger_give_up(struct ledger *ledger, uint64_t inode, uint64_t used, enum leftover_kind kind)
{
    ENTER(ledger, NULL);
    give_up(ledger, inode, used, kind);
}

void ledger_forget(struct ledger *ledger, uint64_t inode)
{
    ENTER(ledger, NULL);
    cache_forget(ledger->cache, inode);
    leftovers_remove(ledger->leftovers, inode);
    knowledge_forget(ledger->knowledge, inode);
}

/* NULL until the known files have doubled, so that each costs two looks at most. */
static GArray *list_for_weeding(struct ledger *ledger)
{
    ENTER(ledger, NULL);
    size_t known = knowledge_count(ledger->knowledge);
    ledger->fewest_known = MIN(ledger->fewest_known, known);
    if (known <= MAX(2 * ledger->fewest_known, NOT_WORTH_WEEDING))
        return NULL;
    ledger->fewest_known = known;
    return knowledge_list_idle(ledger->knowledge, now() - NEW_FILE_SECONDS);
}

void ledger_weed(struct ledger *ledger, struct database *database)
{
    g_autoptr(GArray) files = list_for_weeding(ledger);
    for (guint i = 0; files && i < files->len; i++) {
        auto_view struct view view = view_read(database);
        struct inode inode;
        if (!inode_get(&view, g_array_index(files, uint64_t, i), &inode) && view.status == 0)
            ledger_forget(ledger, g_array_index(files, uint64_t, i));
    }
}

void ledger_reprieve(struct ledger *ledger, struct view *view, const struct leftover *leftover)
{
    ENTER(ledger, view);
    if (!leftovers_find(ledger->leftovers, leftover->inode))
        return;
    leftovers_remove(ledger->leftovers, leftover->inode);
    if (is_primary(ledger, leftover->inode))
        return;
    cache_insert(ledger->cache, &(struct cache_offer){now(), leftover->inode, leftover->bytes,
                                                      .cause = CAUSE_UNKNOWN});
    cache_guard(ledger->cache, leftover->inode, CACHE_BUSY, true);
    inode_set_add(ledger->reprieved, leftover->inode);
}

size_t ledger_reprieve_end(struct ledger *ledger)
{
    ENTER(ledger, NULL);
    g_autoptr(GArray) inodes = inode_set_take(ledger->reprieved);
    for (guint i = 0; i < inodes->len; i++)
        cache_guard(ledger->cache, g_array_index(inodes, uint64_t, i), CACHE_BUSY, false);
    return inodes->len;
}

bool ledger_evict(struct ledger *ledger, struct view *view, uint64_t bytes)
{
    ENTER(ledger, view);
    g_autoptr(GArray) victims = g_array_new(false, false, sizeof(uint64_t));
    /* The store is full, whatever the cache had reckoned. */
    struct cache_totals totals = cache_totals(ledger->cache);
    cache_set_capacity(ledger->cache, totals.used);
    cache_make_room(ledger->cache, MIN(MAX(bytes, 1), totals.used), victims);
    cache_set_capacity(ledger->cache, totals.capacity);
    demote(ledger, victims);
    return victims->len > 0;
}

GArray *ledger_leftovers(struct ledger *ledger, enum leftover_kind first, size_t limit)
{
    ENTER(ledger, NULL);
    GArray *oldest = g_array_new(false, false, sizeof(struct leftover));
    for (enum leftover_kind kind = first; kind < LEFTOVER_KINDS; kind++)
        leftovers_oldest(ledger->leftovers, kind, limit, oldest);
    return oldest;
}

struct ledger_entry ledger_find(struct ledger *ledger, uint64_t inode)
{
    ENTER(ledger, NULL);
    const struct cache_entry *entry = cache_find(ledger->cache, inode);
    struct ledger_entry found = {
        .held = entry && entry->held,
        .leftover = leftovers_find(ledger->leftovers, inode) != NULL,
        .cause = entry ? entry->cause : CAUSE_UNKNOWN,
        .requests = entry ? entry->requests : 0,
        .last_request = entry ? (int64_t)entry->last_request : 0,
    };
    knowledge_find(ledger->knowledge, inode, now(), &found.lately);
    return found;
}

struct ledger_totals ledger_totals(struct ledger *ledger)
{
    ENTER(ledger, NULL);
    struct ledger_totals totals = {.cache = cache_totals(ledger->cache)};
    for (enum leftover_kind kind = 0; kind < LEFTOVER_KINDS; kind++)
        totals.leftover_bytes[kind] = leftovers_bytes(ledger->leftovers, kind);
    return totals;
}

const struct policy *ledger_policy(struct ledger *ledger, struct view *view,
                                   const struct inode *inode)
{
    ENTER(ledger, view);
    return mirror_ruled_policy(view, inode) ?: cache_setup(ledger->cache)->policy;
}

uint32_t ledger_header(struct ledger *ledger)
{
    ENTER(ledger, NULL);
    return topology_header(ledger->topology, ledger->self);
}

void ledger_report_links(struct ledger *ledger, struct report *report)
{
    ENTER(ledger, NULL);
    links_report(ledger->topology, ledger->self, report);
}

void ledger_order_sources(struct ledger *ledger, uint32_t *holders, size_t count)
{
    ENTER(ledger, NULL);
    policy_order_sources(cache_setup(ledger->cache)->policy, ledger->topology, ledger->self,
                         holders, count);
}
