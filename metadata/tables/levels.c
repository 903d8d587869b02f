#include "metadata/tables/levels.h"

#include <inttypes.h>

#include "config.h"
#include "metadata/db/schema.h"
#include "metadata/tables/settings.h"

#define SCHEMA struct release
static const struct field *const release_fields = FIELDS(FIELD_TEXT(name), FIELD_64(level));
#undef SCHEMA

struct release release_running(void)
{
    return (struct release){PACKAGE_VERSION, FORMAT_LEVEL};
}

/* A later release may add fields. */
struct release release_of(struct view *view, uint32_t node)
{
    struct release release = {0};
    struct slice value = {0};
    note_get(view, NOTE_RELEASE, node, (struct slice){0}, &value);
    struct decoder in = decoder_of(value);
    schema_decode(&in, release_fields, &release);
    return in.failed || release.level == 0 ? (struct release){"0.1.0", 1} : release;
}

struct record release_record(uint32_t node, GByteArray *buffer)
{
    struct release running = release_running();
    schema_encode(g_byte_array_set_size(buffer, 0), release_fields, &running);
    return (struct record){
        .type = RECORD_NOTE,
        .note = {.space = NOTE_RELEASE, .number = node, .value = slice_of_array(buffer)},
    };
}

uint64_t level_possible(struct view *view)
{
    struct settings settings;
    settings_load(view, &settings);
    uint64_t level = MIN(settings.format_level, FORMAT_LEVEL);
    g_autoptr(GArray) members = member_list(view);
    for (unsigned i = 0; i < members->len; i++)
        level = MIN(level, release_of(view, g_array_index(members, struct member, i).id).level);
    return view->status ? 1 : level;
}

int level_require(struct view *view, uint64_t level, struct error *error)
{
    struct cluster cluster;
    if (cluster_get(view, &cluster) && cluster.level >= level)
        return 0;
    g_autoptr(GString) names = g_string_new(NULL);
    g_autoptr(GArray) members = member_list(view);
    for (unsigned i = 0; i < members->len; i++) {
        const struct member *member = &g_array_index(members, struct member, i);
        if (release_of(view, member->id).level < level)
            g_string_append_printf(names, "%s%s", names->len ? ", " : "", member->name);
    }
    if (names->len)
        return error_set(error, EOPNOTSUPP,
                         "it needs format level %" PRIu64 "; upgrade AspenFS on %s", level,
                         names->str);
    return error_set(error, EOPNOTSUPP, "it needs format level %" PRIu64 "; %s", level,
                     level_possible(view) < level ? "run 'aspenfs config set format_level auto'"
                                                  : "the head is about to raise the level");
}
