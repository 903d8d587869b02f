/* Section V of the paper: its Tables 1 and 2 for the parameters. Its results are plots, so the
 * claims are the orderings that its text gives. */
#include "tools/sim/experiments/experiment.h"

enum {
    REGIONS = 4,
    LANS = 2,
    SITES = 20,
    JOB_TYPES = 6,
    FILES = JOB_TYPES * (JOB_TYPES + 1)
};
static const uint32_t masters[] = {0, SITES / 2};
#define FILE_SIZE 10e9
#define STORE 54.25e9
#define JOB_DELAY 2.5
#define ROUND_SECONDS 3600

/* A site works through its queue one job at a time, and a job through its files one at a time. */
struct site {
    GQueue job_types;
    unsigned files_read;
    double started;
};

struct run {
    struct simulation *simulation;
    struct site sites[SITES];
    unsigned jobs_done;
    double job_seconds, storage_used; /* sums over the jobs done */
};

struct scenario {
    unsigned jobs;
    bool fetch_again;      /* a copy is a second transfer, and not kept from the job's own */
    const char *size_unit; /* of the threshold; NULL for a gigabyte */
    bool roomy;            /* stores are four times as large */
    bool specialised;      /* each site runs jobs of one type only */
};

struct outcome {
    double job_hours, storage_percent, copies;
};

static bool is_master(uint32_t site)
{
    return site == masters[0] || site == masters[1];
}

/* The paper's site is a node here, and its LAN a site. */
static struct layout *make_layout(double store)
{
    struct layout *layout = layout_new();
    for (unsigned region = 0; region < REGIONS; region++) {
        uint32_t region_place =
            layout_add_place(layout, LAYOUT_ROOT, (struct layout_link){10 * MEGABIT, 0});
        for (unsigned lan = 0; lan < LANS; lan++) {
            uint32_t lan_place =
                layout_add_place(layout, region_place, (struct layout_link){100 * MEGABIT, 0});
            g_autofree char *name = g_strdup_printf("region%u/lan%u", region, lan);
            for (unsigned left = lan == 0 ? 3 : 2; left > 0; left--)
                layout_add_node(
                    layout,
                    (struct layout_node){
                        .location = name,
                        .place = layout_add_place(layout, lan_place,
                                                  (struct layout_link){1000 * MEGABIT, 0}),
                        .capacity = {ROOM_BYTES,
                                     is_master(layout->nodes->len) ? FILES * FILE_SIZE : store}});
        }
    }
    return layout;
}

static void finish_job(struct run *run, struct site *site)
{
    g_queue_pop_head(&site->job_types);
    site->files_read = 0;
    run->jobs_done++;
    run->job_seconds += simulation_now(run->simulation) - site->started;
    for (uint32_t node = 0; node < SITES; node++)
        if (!is_master(node))
            run->storage_used += cache_totals(simulation_cache(run->simulation, node)).used /
                                 STORE / (SITES - G_N_ELEMENTS(masters));
}

/* Goes on until a read has to be waited for, or the queue is empty. */
static void work(struct run *run, uint32_t node)
{
    struct site *site = &run->sites[node];
    while (!g_queue_is_empty(&site->job_types)) {
        /* Type n reads 2(n + 1) files, which follow those of the types before it. */
        unsigned type = GPOINTER_TO_UINT(g_queue_peek_head(&site->job_types));
        if (site->files_read == 2 * (type + 1)) {
            finish_job(run, site);
            continue;
        }
        if (site->files_read == 0)
            site->started = simulation_now(run->simulation);
        uint32_t file = type * (type + 1) + site->files_read++;
        if (!simulation_request(run->simulation,
                                &(struct simulated_request){node, node, file, FILE_SIZE, false}))
            return;
    }
}

static void submit_job(struct run *run, GRand *dice, bool specialised)
{
    uint32_t node;
    do
        node = g_rand_int_range(dice, 0, SITES);
    while (is_master(node));
    unsigned type = specialised ? node % JOB_TYPES : (unsigned)g_rand_int_range(dice, 0, JOB_TYPES);
    g_queue_push_tail(&run->sites[node].job_types, GUINT_TO_POINTER(type));
    if (run->sites[node].job_types.length == 1)
        work(run, node);
}

static struct outcome simulate(const struct trial *trial, const struct policy *policy,
                               struct scenario scenario)
{
    g_autoptr(GRand) dice = g_rand_new_with_seed(trial->seed);
    g_autoptr(Layout) layout = make_layout(scenario.roomy ? 4 * STORE : STORE);
    g_autoptr(TrialSettings) settings =
        trial_settings("rdt.size_unit", scenario.size_unit ?: "1e9", NULL);
    g_autoptr(Simulation) simulation = simulation_new(&(struct simulation_setup){
        .rules = {policy, settings, .slot_seconds = ROUND_SECONDS, .slots = 1,
                  .plans_reuse_reads = !scenario.fetch_again, .seed = trial->seed},
        .layout = layout,
        .file_count = FILES,
        .client_count = SITES,
    });
    for (uint32_t file = 0; file < FILES; file++)
        simulation_place(simulation, file, FILE_SIZE, masters[file % G_N_ELEMENTS(masters)]);

    struct run run = {.simulation = simulation};
    unsigned jobs = trial_count(trial, scenario.jobs);
    for (unsigned submitted = 0; run.jobs_done < jobs;) {
        uint32_t node;
        if (simulation_await(simulation, submitted < jobs ? submitted * JOB_DELAY : INFINITY,
                             &node)) {
            work(&run, node);
        } else {
            submit_job(&run, dice, scenario.specialised);
            submitted++;
        }
    }
    return (struct outcome){run.job_seconds / jobs / 3600, 100 * run.storage_used / jobs,
                            simulation_counters(simulation, LAYOUT_NONE).copies_made};
}

static void note_outcome(struct trial *trial, const struct policy *policy, struct outcome outcome)
{
    trial_note(trial, NO_CLAIM, outcome.job_hours, " h", "%s: job time", policy->name);
    trial_note(trial, NO_CLAIM, outcome.storage_percent, "%", "%s: storage used", policy->name);
    trial_note(trial, NO_CLAIM, outcome.copies, "", "%s: copies made", policy->name);
}

/* With a vast unit of size, the threshold is always the length of its list. */
static void compare_thresholds(struct trial *trial, struct outcome rdt)
{
    struct outcome without =
        simulate(trial, &policy_rdt, (struct scenario){100, .size_unit = "1e18"});
    struct outcome by_mean = simulate(trial, &policy_rdt, (struct scenario){100, .size_unit = "0"});
    trial_note(trial, ABOVE(0), reduction(rdt.copies, without.copies), "%",
               "rdt: copies saved against no threshold");
    trial_note(trial, ABOVE(0), reduction(rdt.job_hours, without.job_hours), "%",
               "rdt: job time saved against no threshold");
    trial_note(trial, NO_CLAIM, reduction(by_mean.copies, without.copies), "%",
               "rdt with size over the mean size: copies saved against no threshold");
}

/* The paper says neither how many files there are, nor which jobs a site runs. */
static void vary(struct trial *trial, struct scenario scenario, const char *how)
{
    static const struct policy *const rivals[] = {&policy_lru, &comparator_dhr};
    double hours = simulate(trial, &policy_rdt, scenario).job_hours;
    for (size_t i = 0; i < G_N_ELEMENTS(rivals); i++)
        trial_note(trial, NO_CLAIM,
                   reduction(hours, simulate(trial, rivals[i], scenario).job_hours), "%",
                   "rdt: job time saved against %s, %s", rivals[i]->name, how);
}

static void run(struct trial *trial)
{
    static const struct policy *const rivals[] = {&comparator_none, &policy_lru, &comparator_lfu,
                                                  &comparator_dhr};
    struct scenario usual = {.jobs = 100}, busy = {.jobs = 500};
    struct outcome rdt = simulate(trial, &policy_rdt, usual), others[G_N_ELEMENTS(rivals)];
    for (size_t i = 0; i < G_N_ELEMENTS(rivals); i++)
        note_outcome(trial, rivals[i], others[i] = simulate(trial, rivals[i], usual));
    note_outcome(trial, &policy_rdt, rdt);

    for (size_t i = 0; i < G_N_ELEMENTS(rivals); i++)
        trial_note(trial, ABOVE(0), reduction(rdt.job_hours, others[i].job_hours), "%",
                   "rdt: job time saved against %s", rivals[i]->name);
    for (size_t i = 1; i < G_N_ELEMENTS(rivals); i++)
        trial_note(trial, ABOVE(0), reduction(rdt.storage_percent, others[i].storage_percent), "%",
                   "rdt: storage saved against %s", rivals[i]->name);

    compare_thresholds(trial, rdt);
    vary(trial, (struct scenario){100, .roomy = true}, "stores four times as large");
    vary(trial, (struct scenario){100, .specialised = true}, "one type of job at each site");

    rdt = simulate(trial, &policy_rdt, busy);
    static const struct policy *const under_load[] = {&policy_lru, &comparator_dhr};
    for (size_t i = 0; i < G_N_ELEMENTS(under_load); i++)
        trial_note(trial, ABOVE(0),
                   reduction(rdt.job_hours, simulate(trial, under_load[i], busy).job_hours), "%",
                   "rdt: job time saved against %s, 500 jobs", under_load[i]->name);

    rdt = simulate(trial, &policy_rdt, (struct scenario){100, .fetch_again = true});
    for (size_t i = 0; i < 2; i++)
        trial_note(trial, ABOVE(0), reduction(rdt.job_hours, others[i].job_hours), "%",
                   "rdt: job time saved against %s, copies fetched again", rivals[i]->name);
}

static const char *const assumptions[] = {
    "Each of the four regions has a LAN of three sites and one of two. The two masters are in "
    "different regions, and hold every other file each.",
    "Links are shared: 1000 Mbit/s within a LAN, 100 between LANs and 10 between regions. The "
    "labels of Table 1 say otherwise, but the text says this.",
    "A store holds 54.25 GB, as in Table 2; the text says 24.25.",
    "The six job types read 2, 4, ... 12 files of their own, in order. A job goes to a random "
    "site, which runs one at a time. Its time is that of its reads, without the queue's.",
    "The threshold measures size in gigabytes, as Table 2 does. The paper gives it no unit.",
    "rdt and dhr decide in rounds of an hour; in the paper they decide after each job, and a job "
    "takes hours. As there, a site keeps its copy from the job's own transfer. In the rows "
    "marked 'copies fetched again' a copy is a second transfer, as it is for a trace.",
    "Storage is the share of the other sites' stores in use, sampled as each job ends.",
    NULL,
};

const struct experiment experiment_rdt = {
    .name = "rdt",
    .paper = "Dayyani and Khayyambashi, replication with a dynamic threshold",
    .assumptions = assumptions,
    .run = run,
};
