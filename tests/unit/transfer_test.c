/* The parts of transfers that fetch no cluster: the wire format, and the window. */
#include <string.h>

#include "common/deadline.h"
#include "common/store/manifest.h"
#include "replicator/transfer/link_estimate.h"
#include "replicator/transfer/protocol.h"
#include "tests/unit/unit.h"

#define auto_request __attribute__((cleanup(request_clear)))

static GByteArray *encode_sample(size_t pieces)
{
    auto_request struct block_request request;
    request_init(&request);
    request.rank = RANK_FLOOR;
    struct version version = {3, checksum_of("root", 4), UINT64_C(1) << 30, 1000};
    struct ask *ask = request_add(&request, 7, &version);
    *ask = (struct ask){7, version, ask->pieces, .along = true, .first = 5, .count = 16};
    ask = request_add(&request, 8, &version);
    for (size_t i = 0; i < pieces; i++)
        g_array_append_vals(ask->pieces, &(struct piece){.index = i, .checksum = version.root}, 1);
    GByteArray *bytes = g_byte_array_new();
    request_encode(bytes, &request);
    return bytes;
}

static bool decodes(const GByteArray *bytes, size_t length)
{
    auto_request struct block_request request;
    request_init(&request);
    return request_decode((struct slice){bytes->data, length}, &request);
}

TEST(a_request_comes_back_as_it_was_sent)
{
    g_autoptr(GByteArray) bytes = encode_sample(3);
    g_autoptr(GByteArray) again = g_byte_array_new();
    auto_request struct block_request request;
    request_init(&request);
    assert_true(request_decode(slice_of_array(bytes), &request));
    assert_int_equal(g_array_index(request_ask(&request, 0)->pieces, struct piece, 0).index,
                     INDEX_TOP);
    request_encode(again, &request);
    assert_true(slice_equal(slice_of_array(bytes), slice_of_array(again)));
}

TEST(a_request_that_is_cut_short_or_too_long_is_refused)
{
    g_autoptr(GByteArray) bytes = encode_sample(3);
    for (size_t length = 0; length < bytes->len; length++)
        assert_false(decodes(bytes, length));
    g_autoptr(GByteArray) fullest = encode_sample(REQUEST_PIECE_LIMIT - 1);
    g_autoptr(GByteArray) overfull = encode_sample(REQUEST_PIECE_LIMIT);
    assert_true(decodes(fullest, fullest->len));
    assert_false(decodes(overfull, overfull->len));
}

static int collect(const struct item *items, size_t count, void *seen,
                   G_GNUC_UNUSED struct error *error)
{
    g_array_append_vals(seen, items, count);
    return 0;
}

static void pack_chunk(GByteArray *out, uint64_t index, const void *data, size_t length)
{
    struct packer packer = {.compress = true};
    packer_open_chunk(&packer, out);
    size_t item = packer_open_item(out, 1, index);
    g_byte_array_append(out, data, length);
    packer_close_item(out, item);
    packer_close_chunk(&packer, out);
    packer_clear(&packer);
}

/* Feeds it in slices of seven bytes. */
static int unpack(const GByteArray *stream, GArray *seen)
{
    struct unpacker unpacker = {.handle = collect, .context = seen};
    int status = 0;
    for (size_t at = 0; at < stream->len && status == 0; at += 7)
        status = unpacker_feed(&unpacker,
                               (struct slice){stream->data + at, MIN(7, stream->len - at)}, NULL);
    if (status == 0 && !unpacker_is_between_chunks(&unpacker))
        status = -ENODATA;
    unpacker_clear(&unpacker);
    return status;
}

TEST(chunks_are_compressed_only_where_that_pays)
{
    g_autoptr(GRand) random = g_rand_new_with_seed(1);
    uint8_t noise[5000], text[5000];
    for (size_t i = 0; i < sizeof noise; i++) {
        noise[i] = g_rand_int_range(random, 1, 256);
        text[i] = 'a' + i % 7;
    }
    g_autoptr(GByteArray) stream = g_byte_array_new();
    pack_chunk(stream, 3, text, sizeof text);
    assert_in_range(stream->len, 1, 200);
    pack_chunk(stream, 4, "", 0);
    pack_chunk(stream, 5, noise, sizeof noise);
    g_autoptr(GArray) seen = g_array_new(false, false, sizeof(struct item));
    assert_int_equal(unpack(stream, seen), 0);
    assert_int_equal(seen->len, 2);
    struct piece sent[] = {piece_of(3, text, sizeof text), piece_of(5, noise, sizeof noise)};
    for (unsigned i = 0; i < seen->len; i++)
        assert_true(piece_equal(&g_array_index(seen, struct item, i).piece, &sent[i]));
    g_byte_array_set_size(stream, stream->len - 1);
    assert_int_equal(unpack(stream, seen), -ENODATA);
}

TEST(chunks_and_pieces_over_their_ceilings_are_refused)
{
    g_autoptr(GArray) seen = g_array_new(false, false, sizeof(struct item));
    g_autoptr(GByteArray) stream = g_byte_array_new();
    g_autofree char *text = g_strnfill(BLOCK_SIZE + 1, 'a');
    pack_chunk(stream, 0, text, BLOCK_SIZE + 1);
    assert_int_equal(unpack(stream, seen), -EBADMSG);
    for (size_t field = 0; field < 8; field += 4) {
        g_byte_array_set_size(stream, 0);
        pack_chunk(stream, 0, text, 1000);
        memset(stream->data + field, 0xff, 4);
        assert_int_equal(unpack(stream, seen), -EBADMSG);
    }
    assert_int_equal(seen->len, 0);
}

/* Keeps a window's worth asked of a link with this rate and round trip, in calls of a quarter. */
static void saturate(struct link_estimate *link, int64_t *now, double rate, int64_t round_trip)
{
    for (int round = 0; round < 100; round++) {
        uint64_t window = link_estimate_window(link);
        struct link_probe probe = link_estimate_begin(link, *now, window - window / 4, window / 4);
        int64_t first_byte = *now + round_trip;
        *now += MAX(round_trip, (int64_t)((double)window / rate * SECOND));
        link_estimate_note_delivery(link, window, window);
        link_estimate_note_success(link, &probe, first_byte, *now);
    }
}

TEST(the_window_follows_the_link_at_about_twice_what_it_holds)
{
    struct link_estimate link = {0};
    int64_t now = SECOND;
    saturate(&link, &now, 100e6, 100 * MILLISECOND);
    assert_in_range(link_estimate_window(&link), 20000000, 21000000);
    saturate(&link, &now, 5e6, 100 * MILLISECOND);
    assert_in_range(link_estimate_window(&link), 1000000, 1100000);
}

TEST(small_reads_do_not_make_a_link_look_slow)
{
    struct link_estimate link = {0};
    int64_t now = SECOND;
    saturate(&link, &now, 25e6, 20 * MILLISECOND);
    uint64_t window = link_estimate_window(&link);
    struct link_probe probe = link_estimate_begin(&link, now, 0, 4096);
    link_estimate_note_delivery(&link, 4096, 4096);
    link_estimate_note_success(&link, &probe, now + 20 * MILLISECOND, now + 20 * MILLISECOND);
    assert_int_equal(link_estimate_window(&link), window);
}

TEST(a_peer_that_failed_is_shunned_for_a_while_and_then_given_longer)
{
    struct link_estimate link = {0};
    int64_t patience = link_estimate_patience(&link);
    link_estimate_note_failure(&link, SECOND);
    assert_true(link_estimate_is_failing(&link, 2 * SECOND));
    assert_false(link_estimate_is_failing(&link, 60 * SECOND));
    assert_true(link_estimate_patience(&link) > patience);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_request_comes_back_as_it_was_sent),
        cmocka_unit_test(a_request_that_is_cut_short_or_too_long_is_refused),
        cmocka_unit_test(chunks_are_compressed_only_where_that_pays),
        cmocka_unit_test(chunks_and_pieces_over_their_ceilings_are_refused),
        cmocka_unit_test(the_window_follows_the_link_at_about_twice_what_it_holds),
        cmocka_unit_test(small_reads_do_not_make_a_link_look_slow),
        cmocka_unit_test(a_peer_that_failed_is_shunned_for_a_while_and_then_given_longer),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
