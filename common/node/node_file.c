#include "common/node/node_file.h"

#include <inttypes.h>
#include <string.h>

#include "common/node/endpoint.h"
#include "common/node/names.h"
#include "common/node/profile.h"
#include "common/node/settings.h"
#include "common/node/units.h"

#define GROUP "node"

/* The numbers come first; state_set() takes the rest. */
static const char *const keys[] = {"format", "id",      "name",     "location",
                                   "listen", "address", "capacity", NULL};
#define NUMBER_KEYS 2

char *node_file_format(const struct state *state)
{
    return g_strdup_printf(
        "# After a change to location, listen, address or capacity, stop and start the node.\n"
        "[" GROUP "]\nformat=%u\nid=%u\nname=%s\nlocation=%s\nlisten=%s\naddress=%s\n"
        "capacity=%" PRIu64 "\n",
        STATE_FORMAT, state->id, state->name, state->location, state->listen, state->address,
        state->capacity);
}

static int keep_if_valid(int status, char *field, size_t size, const char *text)
{
    if (status == 0)
        g_strlcpy(field, text, size);
    return status;
}

int state_set(struct state *state, const char *key, const char *text, struct error *error)
{
    if (strcmp(key, "name") == 0)
        return keep_if_valid(profile_check_name(text, error), state->name, sizeof state->name,
                             text);
    if (strcmp(key, "location") == 0)
        return keep_if_valid(profile_check_location(text, error), state->location,
                             sizeof state->location, text);
    if (strcmp(key, "listen") == 0)
        return keep_if_valid(endpoint_parse(text, NULL, error), state->listen, sizeof state->listen,
                             text);
    if (strcmp(key, "address") == 0)
        return keep_if_valid(endpoint_parse(text, NULL, error), state->address,
                             sizeof state->address, text);
    g_assert(strcmp(key, "capacity") == 0);
    int status = size_parse(text, &state->capacity, error);
    if (status == 0 && state->capacity > 0 && state->capacity < STATE_LEAST_CAPACITY)
        return error_set(error, EINVAL, "%s holds not even one block; give a size such as 10G",
                         size_format(state->capacity).text);
    return status;
}

/* UTF-8 with plain line ends, whichever editor saved it; NULL if it is not text. */
static char *decode_text(const char *bytes, size_t length)
{
    bool wide = length >= 2 && (!memcmp(bytes, "\xFF\xFE", 2) || !memcmp(bytes, "\xFE\xFF", 2));
    size_t mark = length >= 3 && !memcmp(bytes, "\xEF\xBB\xBF", 3) ? 3 : 0;
    if (!wide && memchr(bytes, '\0', length))
        return NULL;
    char *text = wide ? g_convert(bytes, length, "UTF-8", "UTF-16", NULL, NULL, NULL)
                      : g_utf8_make_valid(bytes + mark, length - mark);
    return text ? g_strdelimit(text, "\r", '\n') : NULL;
}

char *node_file_upgrade(const char *bytes, size_t length)
{
    g_autofree char *text = decode_text(bytes, length);
    g_autoptr(GRegex) line = g_regex_new("^(\\s*format\\s*=\\D*)\\d+", G_REGEX_MULTILINE, 0, NULL);
    return text ? g_regex_replace(line, text, -1, 0, "\\g<1>" G_STRINGIFY(STATE_FORMAT), 0, NULL)
                : NULL;
}

/* No value holds a quote or the start of a comment. */
static int read_value(GKeyFile *file, const char *key, char **value, struct error *error)
{
    g_autofree char *text = g_key_file_get_value(file, GROUP, key, NULL);
    if (!text)
        return error_set(error, EINVAL, "it has no line '%s=' under [" GROUP "]", key);
    text[strcspn(text, "#;")] = '\0';
    size_t length = strlen(g_strstrip(text));
    bool quoted = length >= 2 && strchr("\"'", *text) && text[length - 1] == *text;
    *value = g_strndup(text + quoted, length - 2 * quoted);
    return 0;
}

static int read_number(GKeyFile *file, const char *key, uint32_t *number, struct error *error)
{
    g_autofree char *text = NULL;
    uint64_t value;
    if (read_value(file, key, &text, error) < 0)
        return -EINVAL;
    if (!g_ascii_string_to_unsigned(text, 10, 1, UINT32_MAX, &value, NULL))
        return error_set(error, EINVAL, "%s: '%s' is not a number above 0", key, text);
    *number = value;
    return 0;
}

/* Whoever added a line expects it to have an effect. */
static int refuse_strangers(GKeyFile *file, struct error *error)
{
    g_auto(GStrv) found = g_key_file_get_keys(file, GROUP, NULL, NULL);
    for (char **key = found; *key; key++) {
        if (g_strv_contains(keys, *key))
            continue;
        if (setting_find(*key))
            return error_set(error, EINVAL,
                             "'%s' is a setting of the whole cluster; remove its line, and use "
                             "'aspenfs config set'",
                             *key);
        g_autofree char *lower = g_ascii_strdown(*key, -1);
        const char *meant = strcmp(lower, "advertise") == 0 ? "address"
                            : g_strv_contains(keys, lower)  ? lower
                                                            : name_suggest(lower, keys);
        if (meant)
            return error_set(error, EINVAL, "unknown key '%s'; did you mean '%s'?", *key, meant);
        return error_set(error, EINVAL, "unknown key '%s'", *key);
    }
    return 0;
}

int node_file_parse(struct state *state, const char *bytes, size_t length, struct error *error)
{
    g_autofree char *text = decode_text(bytes, length);
    g_autoptr(GKeyFile) file = g_key_file_new();
    g_autoptr(GError) failure = NULL;
    if (!text)
        return error_set(error, EINVAL, "it is not text; save it as UTF-8");
    if (!g_key_file_load_from_data(file, text, -1, G_KEY_FILE_NONE, &failure))
        return error_set(error, EINVAL, "%.200s", failure->message);

    int status = read_number(file, "format", &state->format, error);
    /* The line may only be misspelt. */
    if (status < 0 && g_key_file_has_group(file, GROUP))
        return refuse_strangers(file, error) ?: status;
    if (status == 0 && state->format > STATE_FORMAT)
        return error_set(error, EPROTO,
                         "%s was made by a newer release (format %u; this one reads %u); "
                         "upgrade AspenFS on this machine, or if none ran here, correct %s/node",
                         state->directory, state->format, STATE_FORMAT, state->directory);
    if (status == 0)
        status = refuse_strangers(file, error);
    if (status == 0)
        status = read_number(file, "id", &state->id, error);
    for (const char *const *key = keys + NUMBER_KEYS; status == 0 && *key; key++) {
        g_autofree char *value = NULL;
        status = read_value(file, *key, &value, error);
        if (status == 0 && state_set(state, *key, value, error) < 0)
            status = error_wrap(error, -EINVAL, "%s", *key);
    }
    return status;
}
