#include "metadata/journal/losses.h"

#include <fcntl.h>
#include <inttypes.h>
#include <unistd.h>

#include "common/io.h"
#include "common/log.h"
#include "metadata/tables/namespace.h"

static void add_inode(GString *text, struct view *view, const char *words, uint64_t inode)
{
    g_autofree char *path = inode_path(view, inode);
    g_string_append(text, words);
    if (path)
        g_string_append(text, path);
    else
        g_string_append_printf(text, "inode %" PRIu64, inode);
}

static void add_place(GString *text, struct view *view, const char *words,
                      const struct place *place)
{
    add_inode(text, view, words, place->directory);
    if (place->directory != ROOT_INODE)
        g_string_append_c(text, '/');
    g_string_append_len(text, place->name.data, place->name.length);
}

static void add_change(GString *text, struct view *view, const struct record *record)
{
    switch (record->type) {
    case RECORD_CREATE:
        add_place(text, view, "the creation of ", &record->create.place);
        break;
    case RECORD_LINK:
        add_place(text, view, "the link ", &record->link.place);
        break;
    case RECORD_REMOVE:
        add_place(text, view, "the removal of ", &record->remove.place);
        break;
    case RECORD_RENAME:
        add_place(text, view, "the move of ", &record->rename.from);
        add_place(text, view, " to ", &record->rename.to);
        break;
    case RECORD_ATTRIBUTES:
        add_inode(text, view, "a change of attributes of ", record->attributes.inode);
        break;
    case RECORD_XATTR:
        add_inode(text, view, "an extended attribute of ", record->xattr.inode);
        break;
    case RECORD_COMMIT:
        add_inode(text, view, "a write to ", record->commit.inode);
        break;
    default:
        g_string_append(text, "no change to a file");
    }
}

void losses_describe(GString *lines, struct view *view, const struct outbox_entry *entry)
{
    g_autoptr(GString) text = g_string_new(NULL);
    struct record record;
    if (entry->first == entry->last)
        g_string_printf(text, "record %" PRIx64, entry->first);
    else
        g_string_printf(text, "%" PRIu64 " records, %" PRIx64 " to %" PRIx64 ",",
                        entry->last - entry->first + 1, entry->first, entry->last);
    g_string_append(text, entry->damaged ? " damaged in the outbox"
                                         : " passed over for a copy of this node");
    if (entry->first == entry->last && record_decode(entry->bytes, &record)) {
        g_string_append(text, entry->damaged ? "; what is left reads as " : ": ");
        add_change(text, view, &record);
    }
    g_autoptr(GDateTime) now = g_date_time_new_now_utc();
    g_autofree char *time = g_date_time_format(now, "%FT%TZ");
    g_autofree char *escaped = g_strescape(text->str, NULL);
    g_string_append_printf(lines, "%s %s\n", time, escaped);
}

int losses_save(const char *directory, const GString *lines, struct error *error)
{
    g_autofree char *path = g_build_filename(directory, LOSSES_FILE, NULL);
    auto_close int fd = open(path, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600);
    if (fd < 0 || io_write_all(fd, lines->str, lines->len) < 0 || fsync(fd) < 0)
        return error_from_errno(error, "cannot write %s", path);
    g_auto(GStrv) each = g_strsplit(lines->str, "\n", 0);
    for (unsigned i = 0; each[i] && *each[i]; i++)
        log_error("a change is lost: %s", each[i]);
    return io_sync_directory(directory, error);
}

int losses_check(const char *directory, struct error *error)
{
    g_autofree char *path = g_build_filename(directory, LOSSES_FILE, NULL);
    if (access(path, F_OK) < 0)
        return 0;
    return error_set(error, EIO,
                     "changes made on this node were lost from its outbox; %s lists them. Check "
                     "that disk and 'aspenfs conflicts', repeat the changes, and delete the list",
                     path);
}
