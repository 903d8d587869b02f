/* What every use of libcurl here needs. */
#pragma once

#include <curl/curl.h>

#include "common/error.h"

/* No proxy and no signals; and a time-out does not wait for a name server that is silent. */
static inline void curl_setup_handle(CURL *easy)
{
    curl_easy_setopt(easy, CURLOPT_PROXY, "");
    curl_easy_setopt(easy, CURLOPT_NOSIGNAL, 1L);
    curl_easy_setopt(easy, CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1);
    curl_easy_setopt(easy, CURLOPT_QUICK_EXIT, 1L);
}

/* The NSS flavour cannot show a node's certificate. */
static inline int curl_setup_check(struct error *error)
{
    const char *library = curl_version_info(CURLVERSION_NOW)->ssl_version;
    if (library && !g_str_has_prefix(library, "NSS"))
        return 0;
    return error_set(error, ENOTSUP,
                     "this libcurl uses %s, which cannot read a node's keys; build AspenFS with "
                     "the GnuTLS or OpenSSL flavour of libcurl",
                     library ?: "no TLS");
}
