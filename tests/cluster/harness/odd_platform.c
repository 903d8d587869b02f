/* Preloaded: a name server that never answers; with TEST_NSS, the NSS flavour of libcurl; and with
 * TEST_AUTOFS, a mount point that only that process group may mount on, as under autofs. */
#include <curl/curl.h>
#include <dlfcn.h>
#include <errno.h>
#include <netdb.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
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

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name) */
int mount(const char *source, const char *point, const char *type, unsigned long flags,
          const void *data)
{
    const char *group = getenv("TEST_AUTOFS");
    if (group && strtol(group, NULL, 10) != getpgrp()) {
        errno = EDEADLK;
        return -1;
    }
    __typeof__(mount) *real = dlsym(RTLD_NEXT, "mount");
    return real(source, point, type, flags, data);
}
