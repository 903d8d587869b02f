/* A setting's value as it was typed, and as it is stored. */
#pragma once

/* Turns a speed into bytes a second, which every release reads, and warns of a unit that may not
 * mean what it seems to. Free the result with g_free(). */
char *setting_value_to_store(const char *name, const char *typed);
