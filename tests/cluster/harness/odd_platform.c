/* Preloaded: a name server that never answers, and with TEST_NSS the NSS flavour of libcurl. */
#include <curl/curl.h>
#include <dlfcn.h>
#include <netdb.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): libc's names are reserved */
int getaddrinfo(const char *host, const char *service, const struct addrinfo *hints,
                struct addrinfo **found)
{
    while (host && strcmp(host, "silent.invalid") == 0)
        pause();
    __typeof__(getaddrinfo) *real = dlsym(RTLD_NEXT, "getaddrinfo");
    return real(host, service, hints, found);
}

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name) */
curl_version_info_data *curl_version_info(CURLversion age)
{
    __typeof__(curl_version_info) *real = dlsym(RTLD_NEXT, "curl_version_info");
    curl_version_info_data *info = real(age);
    if (getenv("TEST_NSS"))
        info->ssl_version = "NSS/3.87.1";
    return info;
}
