/* The file is the checksum of the rest, then a struct contact for each peer. */
#include "common/io.h"
#include "metadata/replication/mend/mend.h"

#define PEERS_FILE "peers"

GArray *list_peers(struct journal *journal, struct view *view)
{
    GArray *peers = g_array_new(false, false, sizeof(struct contact));
    g_autoptr(GArray) members = member_list(view);
    for (unsigned i = 0; i < members->len; i++) {
        const struct member *member = &g_array_index(members, struct member, i);
        struct contact contact = {.member = member->id};
        g_strlcpy(contact.address, member->address, sizeof contact.address);
        if (member->id != journal->self)
            g_array_append_val(peers, contact);
    }
    return peers;
}

static GBytes *read_file(const char *path)
{
    char *bytes = NULL;
    size_t length = 0;
    g_file_get_contents(path, &bytes, &length, NULL);
    return g_bytes_new_take(bytes, length);
}

static struct slice slice_of_bytes(GBytes *bytes)
{
    return (struct slice){g_bytes_get_data(bytes, NULL), g_bytes_get_size(bytes)};
}

void peers_file_save(struct journal *journal, const GArray *peers)
{
    g_autoptr(GByteArray) list = g_byte_array_new();
    g_autoptr(GByteArray) content = g_byte_array_new();
    for (unsigned i = 0; i < peers->len; i++)
        schema_encode(list, contact_fields, &g_array_index(peers, struct contact, i));
    encode_checksum(content, checksum_of(list->data, list->len));
    g_byte_array_append(content, list->data, list->len);

    g_autofree char *path = g_build_filename(journal->setup.directory, PEERS_FILE, NULL);
    g_autoptr(GBytes) old = read_file(path);
    if (!slice_equal(slice_of_bytes(old), slice_of_array(content)))
        io_replace_file(path, slice_of_array(content), NULL);
}

bool peers_file_decode(struct slice bytes, GArray *peers)
{
    struct decoder in = decoder_of(bytes);
    struct checksum checksum = decode_checksum(&in);
    if (in.failed || !checksum_equal(checksum, checksum_of(in.at, in.left)))
        return false;
    while (in.left > 0 && !in.failed && peers->len < MEMBER_LIMIT) {
        struct contact contact;
        schema_decode(&in, contact_fields, &contact);
        g_array_append_val(peers, contact);
    }
    return decoder_finished(&in);
}

GArray *peers_file_recall(struct journal *journal)
{
    g_autofree char *path = g_build_filename(journal->setup.directory, PEERS_FILE, NULL);
    g_autoptr(GBytes) bytes = read_file(path);
    g_autoptr(GArray) peers = g_array_new(false, false, sizeof(struct contact));
    if (peers_file_decode(slice_of_bytes(bytes), peers))
        return g_steal_pointer(&peers);
    auto_view struct view view = view_salvage(journal->setup.database);
    view.tolerant = true;
    return list_peers(journal, &view);
}
