/* What peers say of the journal and of demand: a stream of frames, cut in two anywhere, each read
 * as every kind of message. */
#include "metadata/replication/journal.h"
#include "metadata/replication/mend/mend.h"
#include "replicator/demand/history/access.h"
#include "tests/fuzz/target.h"

union message {
    struct hello hello;
    struct append_message append;
    struct report_message report;
    struct journal_lag lag;
    struct contact contact;
    struct ballot ballot;
};

static void check_message(struct slice bytes, const struct field *fields)
{
    union message message = {0}, again = {0};
    if (message_decode(bytes, fields, &message, NULL) < 0)
        return;
    g_autoptr(GByteArray) first = g_byte_array_new();
    g_autoptr(GByteArray) second = g_byte_array_new();
    schema_encode(first, fields, &message);
    g_assert_cmpint(message_decode(slice_of_array(first), fields, &again, NULL), ==, 0);
    schema_encode(second, fields, &again);
    g_assert_true(slice_equal(slice_of_array(first), slice_of_array(second)));
    if (fields == append_fields)
        tip_after_batch((struct tip){0}, message.append.records);
}

static void check_accesses(struct slice bytes)
{
    g_autoptr(GArray) accesses = g_array_new(false, false, sizeof(struct access));
    if (!accesses_decode(bytes, accesses)) {
        g_assert_cmpuint(accesses->len, ==, 0);
        return;
    }
    unsigned count = accesses->len;
    g_autoptr(GByteArray) again = g_byte_array_new();
    accesses_encode(again, (struct access *)accesses->data, count);
    g_assert_true(accesses_decode(slice_of_array(again), accesses));
    g_assert_cmpuint(accesses->len, ==, 2UL * count);
}

/* Behind the right checksum, or no input would get past it. */
static void check_peers(struct slice list)
{
    g_autoptr(GByteArray) file = g_byte_array_new();
    g_autoptr(GArray) peers = g_array_new(false, false, sizeof(struct contact));
    encode_checksum(file, checksum_of(list.data, list.length));
    g_byte_array_append(file, list.data, list.length);
    peers_file_decode(slice_of_array(file), peers);
    g_assert_cmpuint(peers->len, <=, MEMBER_LIMIT);
}

static int visit(struct slice frame, void *context, G_GNUC_UNUSED struct error *error)
{
    const struct field *kinds[] = {hello_fields, append_fields,  report_fields,
                                   lag_fields,   contact_fields, ballot_fields};
    for (size_t i = 0; i < G_N_ELEMENTS(kinds); i++)
        check_message(frame, kinds[i]);
    check_accesses(frame);
    check_peers(frame);
    struct decoder in = decoder_of(frame);
    struct marks marks;
    decode_marks(&in, &marks);
    encode_bytes(context, frame);
    return 0;
}

/* Returns the frames of the stream, followed by its status. */
static GByteArray *feed(struct slice stream, size_t cut)
{
    g_autoptr(GByteArray) buffer = g_byte_array_new();
    GByteArray *frames = g_byte_array_new();
    struct slice rest = {(const char *)stream.data + cut, stream.length - cut};
    encode_signed(frames, frames_feed(buffer, (struct slice){stream.data, cut}, visit, frames, NULL)
                              ?: frames_feed(buffer, rest, visit, frames, NULL));
    return frames;
}

static void run(struct slice input)
{
    size_t cut = input_choose(&input, 256);
    g_autoptr(GByteArray) whole = feed(input, input.length);
    g_autoptr(GByteArray) halves = feed(input, MIN(cut, input.length));
    g_assert_true(slice_equal(slice_of_array(whole), slice_of_array(halves)));
}

static void sow_frame(GPtrArray *seeds, GByteArray *body)
{
    uint32_t length = GUINT32_TO_LE(body->len);
    GByteArray *seed = g_byte_array_append(seed_add(seeds, "3"), (void *)&length, sizeof length);
    g_byte_array_append(seed, body->data, body->len);
    g_byte_array_set_size(body, 0);
}

static void sow(GPtrArray *seeds)
{
    g_autoptr(GByteArray) body = g_byte_array_new();
    batch_add(body, &(struct record){.type = RECORD_MOUNT, .node = 2});
    GByteArray *stream = seed_add(seeds, "9");
    frame_encode(stream, hello_fields, &(struct hello){{2, 1, "paris1:7400"}, {2, {70, 12345}}});
    frame_encode(stream, append_fields,
                 &(struct append_message){.term = 2, .records = slice_of_array(body)});
    frame_encode(stream, report_fields, &(struct report_message){.records = slice_of_array(body)});
    frame_encode(stream, lag_fields, &(struct journal_lag){.member = 2, .records = 9});
    frame_encode(stream, contact_fields, &(struct contact){1, "paris1:7400"});

    struct access accesses[] = {{1700000000000, 5, 1, 0, 4096, ACCESS_READ, 1},
                                {1700000000900, 6, 1, 5, 70000, ACCESS_WRITE, 3}};
    accesses_encode(g_byte_array_set_size(body, 0), accesses, G_N_ELEMENTS(accesses));
    sow_frame(seeds, body);
    encode_marks(body, &(struct marks){2, {{1, 1000}, {2, 2000}}});
    sow_frame(seeds, body);
}

const struct target target_messages = {"messages", run, sow};
