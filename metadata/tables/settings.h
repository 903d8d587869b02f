/* The cluster's settings, as a view has them. */
#pragma once

#include "common/node/settings.h"
#include "metadata/db/database.h"

/* The defaults, changed by what is stored. Passes over what this release does not understand.
 * It parses text: keep the result until effects.settings says otherwise. */
void settings_load(struct view *view, struct settings *settings);

/* Visits every stored setting in order of name, the policies' too. */
typedef void settings_visitor(const char *name, const char *value, void *context);
void settings_scan(struct view *view, settings_visitor *visit, void *context);
