#include "metadata/tables/terms.h"

#include "metadata/db/schema.h"
#include "metadata/record.h"

#define SCHEMA struct term
static const struct field *const term_fields =
    FIELDS(FIELD_64(parent), FIELD_UP_TO(first, INT64_MAX), FIELD_UP_TO(number, TERM_LIMIT),
           FIELD_UP_TO(origin, ORIGIN_COUNT - 1));
#undef SCHEMA

bool term_get(struct view *view, uint64_t id, struct term *term)
{
    struct key key = key_of(TABLE_TERMS, id);
    *term = (struct term){.id = id};
    return schema_get(view, &key, term_fields, term);
}

void term_put(struct view *view, const struct term *term)
{
    struct key key = key_of(TABLE_TERMS, term->id);
    schema_put(view, &key, term_fields, term);
}

bool term_decode(struct slice key, struct slice value, struct term *term)
{
    struct decoder in = decoder_of(value);
    *term = (struct term){.id = key_number(key, 0)};
    schema_decode(&in, term_fields, term);
    return !in.failed;
}

static bool find_in_view(void *view, uint64_t id, struct term *term)
{
    return term_get(view, id, term);
}

struct term_source terms_of_view(struct view *view)
{
    return (struct term_source){find_in_view, view};
}

struct stamp stamp_of_end(struct view *view)
{
    struct cluster cluster;
    cluster_get(view, &cluster);
    return (struct stamp){cluster.term_id, cluster.position};
}

/* Steps to the term before. False at the first. */
static bool get_parent(struct view *view, struct term *term)
{
    uint64_t first = term->first;
    return term_get(view, term->parent, term) && term->first < first;
}

struct stamp stamp_of_position(struct view *view, uint64_t position)
{
    struct term term;
    struct stamp oldest = {0, position};
    for (bool known = term_get(view, stamp_of_end(view).term, &term); known;
         known = get_parent(view, &term)) {
        if (term.first <= position)
            return (struct stamp){term.id, position};
        oldest = (struct stamp){term.id, term.first};
    }
    return oldest;
}

bool stamp_is_ours(struct view *view, struct stamp stamp)
{
    return history_contains(terms_of_view(view), stamp_of_end(view), stamp);
}

struct lineage lineage_new(void)
{
    return (struct lineage){.terms = g_array_new(false, false, sizeof(struct term))};
}

void lineage_clear(struct lineage *lineage)
{
    g_clear_pointer(&lineage->terms, g_array_unref);
}

struct lineage lineage_read(struct view *view)
{
    struct lineage lineage = lineage_new();
    lineage.end = stamp_of_end(view);
    struct term term;
    for (bool known = term_get(view, lineage.end.term, &term);
         known && lineage.terms->len < LINEAGE_LIMIT; known = get_parent(view, &term))
        g_array_append_val(lineage.terms, term);
    return lineage;
}

bool lineage_branch(struct lineage *lineage, uint64_t first, uint64_t id)
{
    const struct term *terms = (const struct term *)lineage->terms->data;
    unsigned later = 0;
    while (later < lineage->terms->len && terms[later].first >= first)
        later++;
    if (later == lineage->terms->len)
        return false;
    struct term branch = {id | 1, terms[later].id, first, terms[0].number, ORIGIN_RESTART};
    g_array_prepend_val(g_array_remove_range(lineage->terms, 0, later), branch);
    g_array_set_size(lineage->terms, MIN(lineage->terms->len, LINEAGE_LIMIT));
    lineage->end.term = branch.id;
    return true;
}

void lineage_encode(GByteArray *out, const struct lineage *lineage)
{
    encode_number(out, lineage->end.term);
    encode_number(out, lineage->end.position);
    for (unsigned i = 0; i < lineage->terms->len; i++) {
        const struct term *term = &g_array_index(lineage->terms, struct term, i);
        encode_number(out, term->id);
        schema_encode(out, term_fields, term);
    }
}

bool lineage_decode(struct slice bytes, struct lineage *lineage)
{
    struct decoder in = decoder_of(bytes);
    lineage->end.term = decode_number(&in, UINT64_MAX);
    lineage->end.position = decode_number(&in, INT64_MAX);
    while (in.left > 0 && !in.failed && lineage->terms->len < LINEAGE_LIMIT) {
        struct term term = {.id = decode_number(&in, UINT64_MAX)};
        schema_decode(&in, term_fields, &term);
        if (term.id == 0 || term.first == 0)
            return false;
        g_array_append_val(lineage->terms, term);
    }
    return decoder_finished(&in);
}

struct both {
    struct view *view;
    const GArray *more;
};

static bool find_in_both(void *context, uint64_t id, struct term *term)
{
    const struct both *both = context;
    if (term_get(both->view, id, term))
        return true;
    for (unsigned i = 0; i < both->more->len; i++) {
        *term = g_array_index(both->more, struct term, i);
        if (term->id == id)
            return true;
    }
    return false;
}

struct fork lineage_compare(struct view *view, const struct lineage *theirs)
{
    struct both both = {view, theirs->terms};
    return history_compare((struct term_source){find_in_both, &both}, stamp_of_end(view),
                           theirs->end);
}

bool lineage_contains(struct view *view, const struct lineage *theirs, struct stamp stamp)
{
    struct both both = {view, theirs->terms};
    return history_contains((struct term_source){find_in_both, &both}, theirs->end, stamp);
}
