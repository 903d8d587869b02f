/* Renewing this node's certificate: by itself if it holds the cluster's key, else through a member
 * that does. */
#include "metadata/replication/internal.h"

#define PATIENCE (5 * SECOND)

static int serve_certificate(struct http_exchange *exchange, void *context, struct error *error)
{
    struct journal *journal = context;
    auto_credentials struct credentials *fresh = NULL;
    int status = credentials_issue(journal->setup.credentials, exchange->caller.member, false,
                                   &fresh, error);
    if (status == 0)
        credentials_encode(fresh, exchange->reply);
    return status;
}

void certificate_add_routes(struct journal *journal)
{
    http_server_route(journal->setup.server, &(struct http_route){.path = ROUTE_CERTIFICATE,
                                                                  .handle = serve_certificate,
                                                                  .context = journal});
}

static int obtain(struct journal *journal, struct credentials **fresh, struct error *error)
{
    if (credentials_can_issue(journal->setup.credentials))
        return credentials_issue(journal->setup.credentials, journal->self, false, fresh, error);
    g_autoptr(GByteArray) reply = g_byte_array_new();
    struct http_call call = {.path = ROUTE_CERTIFICATE,
                             .patience = PATIENCE,
                             .cancellation = journal->stop,
                             .reply = reply,
                             .reply_limit = CREDENTIALS_LIMIT};
    return journal_call_head(journal, &call, error)
               ?: credentials_decode(slice_of_array(reply), fresh, error);
}

void certificate_renew_if_due(struct journal *journal)
{
    if (!deadline_passed(journal->next_renewal) || !journal_is_connected(journal) ||
        !credentials_are_due(journal->setup.credentials, clock_wall() / SECOND))
        return;
    /* Not sooner, even if the issuer's clock makes the new one look due as well. */
    journal->next_renewal = deadline_in(3600 * SECOND);
    auto_credentials struct credentials *fresh = NULL;
    struct error error;
    if (obtain(journal, &fresh, &error) < 0 ||
        credentials_renew(journal->setup.credentials, fresh, &error) < 0)
        log_warning("cannot renew this node's certificate: %s", error.message);
    else
        log_info("renewed this node's certificate");
}
