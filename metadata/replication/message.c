#include "metadata/replication/message.h"

#include <string.h>

#include "metadata/replication/journal.h"

/* Far from overflowing, whatever is added to it. */
#define FIELD_CLOCK(member) FIELD_UP_TO(member, INT64_MAX / 4)

#define SCHEMA struct hello
const struct field *const hello_fields =
    FIELDS(FIELD_UP_TO(known_head.term, TERM_LIMIT), FIELD_32(known_head.head),
           FIELD_TEXT(known_head.address), FIELD_UP_TO(log_end.term, TERM_LIMIT),
           FIELD_64(log_end.tip.position), FIELD_64(log_end.tip.digest));
#undef SCHEMA

#define SCHEMA struct append_message
const struct field *const append_fields =
    FIELDS(FIELD_64(session), FIELD_UP_TO(term, TERM_LIMIT), FIELD_BYTES(records, BATCH_LIMIT),
           FIELD_64(published), FIELD_CLOCK(answered), FIELD_CLOCK(grant.stamp),
           FIELD_CLOCK(grant.duration), FIELD_64(grant.position), FIELD_UP_TO(refusal, 4095));
#undef SCHEMA

#define SCHEMA struct report_message
const struct field *const report_fields =
    FIELDS(FIELD_64(session), FIELD_64(request.applied), FIELD_CLOCK(request.stamp),
           FIELD_UP_TO(request.intent, LEASE_YIELD), FIELD_BYTES(records, BATCH_LIMIT));
#undef SCHEMA

#define SCHEMA struct journal_lag
const struct field *const lag_fields =
    FIELDS(FIELD_32(member), FIELD_BOOL(leased), FIELD_64(records), FIELD_CLOCK(silence));
#undef SCHEMA

#define SCHEMA struct contact
const struct field *const contact_fields = FIELDS(FIELD_32(member), FIELD_TEXT(address));
#undef SCHEMA

bool log_end_is_ahead(const struct log_end *a, const struct log_end *b)
{
    return a->term != b->term ? a->term > b->term : a->tip.position > b->tip.position;
}

int message_decode(struct slice bytes, const struct field *fields, void *message,
                   struct error *error)
{
    struct decoder in = decoder_of(bytes);
    schema_decode(&in, fields, message);
    return decoder_finished(&in) ? 0 : error_set(error, EPROTO, "a message is malformed");
}

void frame_encode(GByteArray *out, const struct field *fields, const void *message)
{
    uint32_t length;
    size_t start = out->len;
    g_byte_array_set_size(out, start + sizeof length);
    schema_encode(out, fields, message);
    length = GUINT32_TO_LE(out->len - start - sizeof length);
    memcpy(out->data + start, &length, sizeof length);
}

int frames_feed(GByteArray *buffer, struct slice bytes, frame_visitor *visit, void *context,
                struct error *error)
{
    g_byte_array_append(buffer, bytes.data, bytes.length);
    size_t at = 0;
    for (uint32_t length; buffer->len - at >= sizeof length; at += sizeof length + length) {
        memcpy(&length, buffer->data + at, sizeof length);
        length = GUINT32_FROM_LE(length);
        if (length > FRAME_LIMIT)
            return error_set(error, EPROTO, "a frame of %u bytes is too long", length);
        if (buffer->len - at - sizeof length < length)
            break;
        int status =
            visit((struct slice){buffer->data + at + sizeof length, length}, context, error);
        if (status < 0)
            return status;
    }
    if (at > 0)
        g_byte_array_remove_range(buffer, 0, at);
    return 0;
}
