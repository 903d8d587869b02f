/* The steady traffic with etcd: the head's lease and the trimming of the tail, the others' watch
 * for a vacancy, and checks of its health. */
#include <string.h>

#include "metadata/replication/etcd/election.h"

#define TICK (100 * MILLISECOND)
#define OFF_TICK (500 * MILLISECOND)
#define RENEWAL_PAUSE (500 * MILLISECOND)
#define CALM_PAUSE SECOND
#define TRIM_PAUSE (2 * SECOND)
#define COMMIT_PATIENCE (2 * SECOND)
#define CHECK_PATIENCE (20 * SECOND)

/* If no standby keeps up, the tail is trimmed all the same, and none can be elected until it has
 * caught up with a node that has the records. */
#define TAIL_LIMIT (64 << 20)
#define COMPACT_EVERY (2 << 20)

struct keepalive {
    struct journal *journal;
    struct etcd_keys keys;
    struct deadline next_call, next_trim;
    uint64_t term; /* to which the rest belongs */
    /* The tail is trimmed up to this position once enough mirrors have it. */
    uint64_t position, appended;
    uint64_t trimmed, compacted;
};

static void renew(struct keepalive *keepalive, struct fencing_token token)
{
    struct journal *journal = keepalive->journal;
    struct error error;
    int status = etcd_keys_renew(&keepalive->keys, &token, &error);
    keepalive->next_call = deadline_in(status == 0 ? RENEWAL_PAUSE : 0);
    hold_mutex(&journal->mutex);
    if (journal->election->token.lease != token.lease)
        return;
    if (status == 0) {
        journal->head.authority = token.expiry;
        session_update(journal);
    } else if (status == -ESTALE) {
        log_warning("%s", error.message);
        role_interrupt(journal);
    }
}

static bool may_trim(const struct keepalive *keepalive)
{
    assert_held(&keepalive->journal->mutex);
    const struct journal *journal = keepalive->journal;
    if (!journal->head.term)
        return false;
    uint64_t safe = MIN(head_spread(journal),
                        lease_table_published(&journal->head.leases, NO_NODE, clock_now()));
    return safe >= keepalive->position ||
           journal->election->appended - keepalive->appended > TAIL_LIMIT;
}

static void trim(struct keepalive *keepalive)
{
    struct journal *journal = keepalive->journal;
    mutex_lock(&journal->mutex);
    uint64_t position = journal->mirror.applied, appended = journal->election->appended;
    if (keepalive->term != journal->head.term) {
        keepalive->term = journal->head.term;
        keepalive->position = position;
        keepalive->appended = appended;
        keepalive->trimmed = 0;
    }
    bool allowed = may_trim(keepalive);
    mutex_unlock(&journal->mutex);
    keepalive->next_trim = deadline_in(TRIM_PAUSE);
    /* How much earlier heads have left is unknown. */
    bool compact =
        keepalive->trimmed == 0 || keepalive->appended - keepalive->compacted >= COMPACT_EVERY;
    if (!allowed || (keepalive->position != keepalive->trimmed &&
                     etcd_keys_trim(&keepalive->keys, keepalive->position, compact, NULL) < 0))
        return;
    keepalive->compacted = compact ? keepalive->appended : keepalive->compacted;
    keepalive->trimmed = keepalive->position;
    keepalive->position = position;
    keepalive->appended = appended;
}

static void watch(struct keepalive *keepalive)
{
    struct journal *journal = keepalive->journal;
    struct election *election = journal->election;
    mutex_lock(&journal->mutex);
    bool calm = journal->session.id && clock_now() - journal->session.heard_at < 2 * SECOND;
    bool watching = election->watching;
    uint32_t named = election->named;
    mutex_unlock(&journal->mutex);
    if (calm && !deadline_passed(keepalive->next_call))
        return;

    struct etcd_head seen;
    int status = etcd_keys_read(&keepalive->keys, &seen, NULL);
    keepalive->next_call = deadline_in(CALM_PAUSE);
    hold_mutex(&journal->mutex);
    if (status < 0 || seen.head.member == named || election->named != named ||
        journal->is_candidate)
        return;
    if (watching && election->watching)
        role_interrupt(journal);
    else
        g_cond_broadcast(&journal->roused);
}

void *keepalive_run(void *context)
{
    struct journal *journal = context;
    struct keepalive keepalive = {.journal = journal};
    for (bool on = true; journal_sleep(journal, on ? TICK : OFF_TICK);) {
        if (!(on = election_prepare(journal, &keepalive.keys)))
            continue;
        mutex_lock(&journal->mutex);
        struct fencing_token token = journal->election->token;
        int64_t committing_since = journal->mirror.committing_since;
        mutex_unlock(&journal->mutex);
        /* A head whose disk hangs lets its lease in etcd run out. */
        if (token.lease && committing_since && clock_now() - committing_since > COMMIT_PATIENCE)
            continue;
        if (!token.lease)
            watch(&keepalive);
        else if (deadline_passed(keepalive.next_call))
            renew(&keepalive, token);
        else if (deadline_passed(keepalive.next_trim))
            trim(&keepalive);
    }
    etcd_keys_clear(&keepalive.keys);
    return NULL;
}

void keepalive_check_health(struct journal *journal)
{
    struct etcd_keys *keys = &journal->election->discovery_keys;
    struct journal_etcd health = {0};
    GArray *lags = NULL;
    if (election_prepare(journal, keys)) {
        health.healthy = etcd_probe(keys->etcd, &health.endpoints, &health.trouble);
        lags = status_ask_lags(journal);
    }
    hold_mutex(&journal->mutex);
    journal->election->health = health;
    g_clear_pointer(&journal->election->lags, g_array_unref);
    journal->election->lags = lags;
}

struct proposal {
    char name[32], value[SETTING_VALUE_LIMIT];
};

#define SCHEMA struct proposal
static const struct field *const proposal_fields = FIELDS(FIELD_TEXT(name), FIELD_TEXT(value));
#undef SCHEMA

static int check_proposal(struct journal *journal, const struct proposal *proposal,
                          struct error *error)
{
    mutex_lock(&journal->mutex);
    struct settings settings = journal->mirror.settings;
    mutex_unlock(&journal->mutex);
    int status = settings_set(&settings, proposal->name, proposal->value, error);
    if (status < 0 || !settings.etcd[0])
        return status;
    __attribute__((cleanup(etcd_keys_clear))) struct etcd_keys keys = {0};
    etcd_keys_configure(&keys, &settings, (struct checksum){0});
    unsigned count, healthy = etcd_probe(keys.etcd, &count, error);
    return healthy == count ? 0 : -EHOSTUNREACH;
}

static int serve_check(struct http_exchange *exchange, void *journal, struct error *error)
{
    struct proposal proposal;
    int status = message_decode(exchange->body, proposal_fields, &proposal, error)
                     ?: check_proposal(journal, &proposal, error);
    return status < 0 ? error_wrap(error, status, "on the head") : 0;
}

void keepalive_add_routes(struct journal *journal)
{
    http_server_route(journal->setup.server,
                      &(struct http_route){.path = ROUTE_CHECK_ETCD,
                                           .body_limit = sizeof(struct proposal) + 16,
                                           .handle = serve_check,
                                           .context = journal});
}

static int check_heads(struct journal *journal, const char *value, struct error *error)
{
    g_auto(GStrv) names = g_strsplit_set(value, HEADS_SEPARATORS, -1);
    auto_view struct view view = view_read(journal->setup.database);
    struct member member;
    if (value[0] && !value[strspn(value, HEADS_SEPARATORS)])
        return error_set(error, EINVAL, "heads: name at least one node, or give '' for all");
    for (char **name = names; *name; name++) {
        if (**name && !member_find(&view, *name, &member))
            return error_set(error, ENOENT, "heads: there is no node '%s'; see 'aspenfs status'",
                             *name);
        if (**name && member.flags & MEMBER_INELIGIBLE)
            return error_set(error, EPERM, "heads: %s joined with --never-head", *name);
    }
    return 0;
}

int journal_check_setting(struct journal *journal, const char *name, const char *value,
                          struct error *error)
{
    if (strcmp(name, "heads") == 0)
        return check_heads(journal, value, error);
    if (!g_str_has_prefix(name, "etcd"))
        return 0;
    struct proposal proposal;
    g_strlcpy(proposal.name, name, sizeof proposal.name);
    g_strlcpy(proposal.value, value, sizeof proposal.value);
    g_autoptr(GByteArray) body = g_byte_array_new();
    schema_encode(body, proposal_fields, &proposal);
    struct http_call call = {.path = ROUTE_CHECK_ETCD,
                             .body = slice_of_array(body),
                             .patience = CHECK_PATIENCE,
                             .cancellation = journal->stop};
    int status = check_proposal(journal, &proposal, error);
    if (status == 0 && !journal_is_head(journal))
        status = journal_call_head(journal, &call, error);
    return status < 0 ? error_set(error, -status, "%s; the setting is unchanged", error->message)
                      : 0;
}
