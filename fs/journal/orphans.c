#include "fs/journal/orphans.h"

#include "fs/file/file.h"
#include "fs/kernel/vnodes.h"

struct orphans {
    struct volume *volume;
    /* Where the mirror was at the last review. A lookup that began before then has ended, so only
     * the orphans up to there are sure to be known to the table of vnodes if they are in use. */
    uint64_t settled;
    /* The last report. */
    uint64_t position, sequence, session;
    GByteArray *open;
};

struct orphans *orphans_new(struct volume *volume)
{
    struct orphans *orphans = g_new0(struct orphans, 1);
    orphans->volume = volume;
    orphans->open = g_byte_array_new();
    return orphans;
}

void orphans_free(struct orphans *orphans)
{
    g_byte_array_unref(orphans->open);
    g_free(orphans);
}

/* Lists the orphans up to `settled`, and yields the position of the last of them. */
static GArray *list_orphans(struct orphans *orphans, uint64_t *last)
{
    GArray *inodes = g_array_new(false, false, sizeof(uint64_t));
    auto_view struct view view = view_read(orphans->volume->database);
    struct key prefix = key_of_table(TABLE_ORPHANS), key = {0};
    for (struct orphan orphan; view_next(&view, &prefix, &key, NULL);) {
        uint64_t inode = key_number(key_slice(&key), 0);
        if (orphan_get(&view, inode, &orphan) && orphan.position <= orphans->settled) {
            g_array_append_val(inodes, inode);
            *last = MAX(*last, orphan.position);
        }
    }
    struct cluster cluster;
    cluster_get(&view, &cluster);
    orphans->settled = cluster.position;
    if (view.status || orphans->volume->shared_page->loading)
        g_array_set_size(inodes, 0);
    return inodes;
}

static bool is_in_use(struct volume *volume, uint64_t inode)
{
    /* A file outlives its last handle while it has writes to commit. */
    auto_file struct file *file = file_find(volume->files, inode);
    return file || vnodes_in_use(volume->vnodes, inode);
}

void orphans_review(struct orphans *orphans)
{
    struct volume *volume = orphans->volume;
    if (!pending_has_lease(volume->pending) || orphans->sequence > volume->shared_page->published)
        return;
    uint64_t last = 0, session = volume->pending->session;
    g_autoptr(GArray) inodes = list_orphans(orphans, &last);
    g_autoptr(GByteArray) open = g_byte_array_new();
    for (unsigned i = 0; i < inodes->len; i++)
        if (is_in_use(volume, g_array_index(inodes, uint64_t, i)))
            encode_number(open, g_array_index(inodes, uint64_t, i));

    bool said = last <= orphans->position && session == orphans->session &&
                slice_equal(slice_of_array(open), slice_of_array(orphans->open));
    struct record record = {.type = RECORD_CLOSED, .closed = {last, slice_of_array(open)}};
    if (inodes->len == 0 || said || open->len > NOTE_VALUE_LIMIT ||
        pending_post(volume->pending, &record, NULL) < 0)
        return;
    g_byte_array_unref(orphans->open);
    orphans->open = g_steal_pointer(&open);
    orphans->position = last;
    orphans->sequence = record.sequence;
    orphans->session = session;
}
