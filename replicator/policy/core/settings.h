/* The policies' settings, by name. Each name starts with its policy's: "btbest.share". */
#pragma once

#include "common/error.h"

#include <stdbool.h>

/* A policy declares each of its settings as one of these. */
struct policy_setting {
    const char *name;
    const char *help; /* one line */
    double standard;  /* the default */
    double least, most;
    const char *const *choices; /* if set: words, ended by NULL, and the value is an index */
};

/* The `choices` of a setting that is on or off. */
extern const char *const policy_setting_switch[];

/* A set of values. Wherever one is read, NULL stands for the defaults. */
struct policy_settings;

struct policy_settings *policy_settings_new(void);
struct policy_settings *policy_settings_copy(const struct policy_settings *settings);
void policy_settings_free(struct policy_settings *settings);

/* The settings of all policies, for listing; NULL past the last. */
const struct policy_setting *policy_setting_at(size_t index);

/* NULL if there is none of that name. */
const struct policy_setting *policy_setting_find(const char *name);

/* Parses and stores a value; with NULL for `settings`, only checks it.
 * Returns 0, -ENOENT for an unknown name, or -EINVAL; the message says what is allowed. */
int policy_settings_set(struct policy_settings *settings, const char *name, const char *text,
                        struct error *error);

double policy_settings_get(const struct policy_settings *settings,
                           const struct policy_setting *setting);

/* The value as policy_settings_set reads it. The caller frees it. */
char *policy_settings_format(const struct policy_settings *settings,
                             const struct policy_setting *setting);
