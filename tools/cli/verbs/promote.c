#include <inttypes.h>
#include <stdio.h>

#include "metadata/tables/settings.h"
#include "tools/cli/confirm.h"
#include "tools/cli/output.h"
#include "tools/cli/process.h"
#include "tools/cli/verb.h"

/* What this node's mirror says. */
struct standing {
    struct known_head known_head;
    struct log_end end;
    bool was_away;   /* it is not running, or was fenced */
    bool hands_over; /* etcd is in use, and stays so */
};

/* Returns the members, or NULL if the mirror cannot be read. */
static GArray *read_standing(const struct command *command, struct standing *standing)
{
    const struct state *state = command->state;
    struct database *database = NULL;
    if (database_open(state->mirror, false, &database, NULL) < 0)
        return NULL;
    struct view view = view_read(database);
    struct cluster cluster;
    struct hard_state hard_state;
    struct settings settings;
    struct member self = {0};
    GArray *members = cluster_get(&view, &cluster) ? member_list(&view) : NULL;
    hard_state_get(&view, &hard_state);
    settings_load(&view, &settings);
    member_get(&view, state->id, &self);
    view_end(&view);
    database_close(database);
    *standing = (struct standing){
        .known_head = hard_state.known_head,
        .end = {.term = cluster.term, .tip.position = cluster.position},
        .was_away = self.state != MEMBER_UP || !state_holder(state, PROCESS_REPLICATOR),
        .hands_over = settings.etcd[0] && !command_has(command, "without-etcd"),
    };
    return members;
}

/* Says what may go wrong, and returns whether anything may. */
static bool describe_risks(const struct standing *standing, const GArray *probes, uint32_t head)
{
    const struct probe *old_head = NULL, *longest = NULL;
    unsigned answered = 0, absent = 0;
    for (unsigned i = 0; i < probes->len; i++) {
        const struct probe *probe = &g_array_index(probes, struct probe, i);
        if (log_end_is_ahead(&probe->hello.log_end,
                             longest ? &longest->hello.log_end : &standing->end))
            longest = probe;
        if (probe->member.id == head)
            old_head = probe;
        answered += probe->hello.log_end.tip.position > 0;
        absent += probe->reach != REACH_ANSWERED && probe->member.id != head;
    }
    bool head_answers = old_head && old_head->hello.log_end.tip.position > 0;
    if (head_answers && standing->hands_over)
        return false;

    bool cut_off = old_head && old_head->reach == REACH_SILENT;
    bool stale = !head_answers && (standing->was_away || longest || answered == 0);
    if (longest)
        confirm_say("This node will first take the journal of %s.", longest->member.name);
    if (cut_off)
        confirm_say(
            "The old head may be alive and only cut off. If so, it goes on taking changes.");
    if (stale)
        confirm_say(
            "This node's journal may be stale, and the old head cannot tell what it lacks.");
    if (absent || !head_answers) {
        confirm_say("Nodes out of reach may have changes that this node lacks. When they return,");
        confirm_say("those come back under their own paths, or as conflict files.");
    }
    return absent || cut_off || stale;
}

/* Where there is nothing to promote, or no mirror to do it with, the replicator says so. */
static int approve(const struct command *command, struct error *error)
{
    const struct state *state = command->state;
    struct standing standing;
    g_autoptr(GArray) members = read_standing(command, &standing);
    g_autoptr(GArray) probes = g_array_new(false, false, sizeof(struct probe));
    int status = members ? probe_members(state, members, probes, error) : 0;
    if (status < 0 || !members)
        return status;

    uint32_t head = probe_head(probes, standing.known_head);
    confirm_say("This node, %s, has the journal up to position %" PRIu64 ", term %" PRIu64 ".",
                state->name, standing.end.tip.position, standing.end.term);
    confirm_say_probes(probes, head);
    if (head == state->id || !describe_risks(&standing, probes, head))
        return 0;
    return confirm_ask(command, "Make this node the head?", error);
}

static int run(struct command *command, struct error *error)
{
    int status = confirm_has_terminal() ? approve(command, error) : 0;
    status = status ?: process_ensure_replicator(command->state, true, error);
    if (status < 0)
        return status;
    if (status > 0)
        output_warning("started the replicator; 'aspenfs stop' ends it");
    json_auto_t *reply = NULL;
    json_t *request = json_pack("{sb}", "without_etcd", command_has(command, "without-etcd"));
    status = command_call(command, "promote", request, &reply, error);
    if (status < 0)
        return status;
    if (command->json)
        output_json(reply);
    else
        printf("%s is the head, in term %lld.\n", command->state->name, number_of(reply, "term"));
    return VERB_DONE;
}

const struct verb verb_promote = {
    .name = "promote",
    .summary = "make this node the head",
    .details = "It first takes the longest journal that it can reach. The other nodes follow by\n"
               "themselves, and so does the old head when it is back. Do not use it on a head\n"
               "that is only cut off and still in use. With etcd, it is an orderly hand-over.\n"
               "On a terminal it says which nodes answer, and asks if any changes are at risk.",
    .example = "aspenfs promote",
    .flags =
        (const struct flag[]){
            {"without-etcd", 0, NULL, "etcd is lost for good: turn it off, and take over"},
            FLAG_YES,
            {0},
        },
    .traits = VERB_REPORTS,
    .run = run,
};
