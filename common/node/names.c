#include "common/node/names.h"

#include <glib.h>
#include <stdbool.h>
#include <string.h>

#define ESCAPE_BASE 0xEF00

static bool is_escape(gunichar character)
{
    return character >= ESCAPE_BASE + 0x80 && character <= ESCAPE_BASE + 0xFF;
}

static bool is_character(gunichar character)
{
    return character != (gunichar)-1 && character != (gunichar)-2;
}

json_t *name_to_json(const char *name)
{
    g_autoptr(GString) text = g_string_new(NULL);
    for (const char *at = name; *at;) {
        gunichar character = g_utf8_get_char_validated(at, -1);
        if (is_character(character) && !is_escape(character)) {
            g_string_append_unichar(text, character);
            at = g_utf8_next_char(at);
        } else {
            g_string_append_unichar(text, ESCAPE_BASE + (unsigned char)*at++);
        }
    }
    return json_stringn(text->str, text->len);
}

char *name_from_json(const json_t *value)
{
    const char *text = json_string_value(value);
    if (!text || strlen(text) != json_string_length(value))
        return NULL;
    GString *name = g_string_new(NULL);
    for (const char *at = text; *at; at = g_utf8_next_char(at)) {
        gunichar character = g_utf8_get_char(at);
        if (is_escape(character))
            g_string_append_c(name, (char)(character - ESCAPE_BASE));
        else
            g_string_append_unichar(name, character);
    }
    return g_string_free(name, false);
}

char *name_printable(const char *name)
{
    GString *text = g_string_new(NULL);
    for (const char *at = name; *at;) {
        gunichar character = g_utf8_get_char_validated(at, -1);
        if (!is_character(character) || !g_unichar_isprint(character)) {
            g_string_append_printf(text, "\\x%02x", (unsigned char)*at++);
            continue;
        }
        if (character == '\\')
            g_string_append_c(text, '\\');
        g_string_append_unichar(text, character);
        at = g_utf8_next_char(at);
    }
    return g_string_free(text, false);
}

#define WORD_LIMIT 48

/* The edits that turn one word into the other; swapping two neighbours counts as one. */
static unsigned distance(const char *a, const char *b)
{
    size_t rows = strnlen(a, WORD_LIMIT), columns = strnlen(b, WORD_LIMIT);
    unsigned cost[WORD_LIMIT + 1][WORD_LIMIT + 1];
    for (size_t i = 0; i <= rows; i++) {
        for (size_t j = 0; j <= columns; j++) {
            if (i == 0 || j == 0) {
                cost[i][j] = i + j;
                continue;
            }
            unsigned best = MIN(cost[i - 1][j], cost[i][j - 1]) + 1;
            best = MIN(best, cost[i - 1][j - 1] + (g_ascii_tolower(a[i - 1]) != b[j - 1]));
            if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1])
                best = MIN(best, cost[i - 2][j - 2] + 1);
            cost[i][j] = best;
        }
    }
    return cost[rows][columns];
}

const char *name_suggest(const char *word, const char *const *candidates)
{
    const char *best = NULL;
    size_t length = strlen(word);
    unsigned least = length <= 4 ? 2 : length <= 8 ? 3 : 4;
    for (; *candidates; candidates++) {
        bool begun = length >= 3 && g_str_has_prefix(*candidates, word);
        unsigned edits = begun ? 1 : distance(word, *candidates);
        if (edits < least) {
            least = edits;
            best = *candidates;
        }
    }
    return best;
}
