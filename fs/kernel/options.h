/* The options of mount(8) that libfuse does not know, or not in every release. */
#pragma once

#include <stdbool.h>

#include "common/error.h"

/* The options without those. Free the result with g_free(). `options` may be NULL. */
char *options_for_libfuse(const char *options);

/* Gives the mount what libfuse could not. Only root may ask for that: options_check() says so. */
int options_check(const char *options, struct error *error);
int options_apply(const char *options, const char *mountpoint, struct error *error);
