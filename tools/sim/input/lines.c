#include "tools/sim/input/lines.h"

#include <archive.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdbool.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    CHUNK = 64 * 1024
};

struct lines {
    char *name;
    int fd;
    off_t file_size; /* 0 for a pipe */
    struct archive *archive;
    bool started, finished;
    const char *encoding; /* NULL if there is nothing to convert */
    GIConv converter;
    GString *raw;  /* decompressed, not yet converted */
    GString *text; /* converted; the part from `start` on is not yet returned */
    size_t start;
    uint64_t number;
    const char *ending;
};

int lines_blame(const struct lines *lines, uint64_t line, int status, struct error *error)
{
    if (line == 0)
        return error_wrap(error, status, "%s", lines->name);
    return error_wrap(error, status, "%s, line %" PRIu64, lines->name, line);
}

static int refuse_next_line(const struct lines *lines, struct error *error)
{
    return lines_blame(lines, lines->number + 1, -EINVAL, error);
}

static int unpacking_failed(const struct lines *lines, struct error *error)
{
    const char *cause = archive_error_string(lines->archive);
    error_set(error, EINVAL, "the data is damaged or cut short (%s); fetch the file again",
              cause ? cause : "it does not unpack");
    return lines_blame(lines, 0, -EINVAL, error);
}

static int start_unpacking(struct lines *lines, struct error *error)
{
    lines->archive = archive_read_new();
    archive_read_support_filter_gzip(lines->archive);
    archive_read_support_filter_bzip2(lines->archive);
    archive_read_support_filter_xz(lines->archive);
    archive_read_support_filter_zstd(lines->archive);
    archive_read_support_format_raw(lines->archive);
    archive_read_support_format_empty(lines->archive);
    if (archive_read_open_fd(lines->archive, lines->fd, CHUNK) != ARCHIVE_OK)
        return unpacking_failed(lines, error);

    struct archive_entry *entry;
    int status = archive_read_next_header(lines->archive, &entry);
    lines->finished = status == ARCHIVE_EOF;
    return status == ARCHIVE_OK || lines->finished ? 0 : unpacking_failed(lines, error);
}

int lines_open(const char *path, struct lines **opened, struct error *error)
{
    bool is_input = g_str_equal(path, "-");
    g_autoptr(Lines) lines = g_new0(struct lines, 1);
    lines->name = g_strdup(is_input ? "standard input" : path);
    lines->raw = g_string_new(NULL);
    lines->text = g_string_new(NULL);
    lines->fd = is_input ? dup(STDIN_FILENO) : open(path, O_RDONLY | O_CLOEXEC);

    struct stat file;
    if (lines->fd < 0 || fstat(lines->fd, &file) < 0)
        return error_from_errno(error, "cannot open %s", lines->name);
    if (S_ISDIR(file.st_mode))
        return error_set(error, EISDIR, "%s is a directory; name a file", lines->name);
    lines->file_size = S_ISREG(file.st_mode) ? file.st_size : 0;

    int status = start_unpacking(lines, error);
    if (status == 0)
        *opened = g_steal_pointer(&lines);
    return status;
}

void lines_close(struct lines *lines)
{
    if (lines->encoding)
        g_iconv_close(lines->converter);
    archive_read_free(lines->archive);
    if (lines->fd >= 0)
        close(lines->fd);
    g_string_free(lines->raw, true);
    g_string_free(lines->text, true);
    g_free(lines->name);
    g_free(lines);
}

/* Every format here starts with ASCII, so zero bytes give a wide encoding away even unmarked. */
static const char *detect_encoding(const GString *raw)
{
    if (raw->len < 4)
        return NULL;
    const char *start = raw->str;
    if (memcmp(start, "\xff\xfe\0\0", 4) == 0)
        return "UTF-32LE";
    if (memcmp(start, "\0\0\xfe\xff", 4) == 0)
        return "UTF-32BE";
    if (memcmp(start, "\xff\xfe", 2) == 0 || (start[0] && !start[1] && start[2] && !start[3]))
        return "UTF-16LE";
    if (memcmp(start, "\xfe\xff", 2) == 0 || (!start[0] && start[1] && !start[2] && start[3]))
        return "UTF-16BE";
    return NULL;
}

/* Converts up to the first fault, and reports one only when it is next, so that its line is known.
 */
static int convert(struct lines *lines, struct error *error)
{
    size_t old_length = lines->text->len, left = lines->raw->len, room = 2 * left;
    g_string_set_size(lines->text, old_length + room);
    char *in = lines->raw->str, *out = lines->text->str + old_length;
    bool stopped = g_iconv(lines->converter, &in, &left, &out, &room) == (size_t)-1;
    bool broken = stopped && (errno == EILSEQ || lines->finished);
    g_string_truncate(lines->text, out - lines->text->str);
    g_string_erase(lines->raw, 0, in - lines->raw->str);
    if (!broken || lines->text->len > old_length)
        return 0;
    error_set(error, EINVAL, "broken %s; save the file again as UTF-8", lines->encoding);
    return refuse_next_line(lines, error);
}

static int refill(struct lines *lines, struct error *error)
{
    g_string_erase(lines->text, 0, lines->start);
    lines->start = 0;

    size_t kept = lines->raw->len;
    g_string_set_size(lines->raw, kept + CHUNK);
    la_ssize_t got =
        lines->finished ? 0 : archive_read_data(lines->archive, lines->raw->str + kept, CHUNK);
    if (got < 0)
        return unpacking_failed(lines, error);
    g_string_truncate(lines->raw, kept + got);
    lines->finished = got == 0;

    if (!lines->started && (lines->encoding = detect_encoding(lines->raw)))
        lines->converter = g_iconv_open("UTF-8", lines->encoding);
    lines->started = true;
    if (lines->encoding && lines->converter == (GIConv)-1) {
        error_set(error, EINVAL, "this system cannot convert %s; save the file as UTF-8",
                  g_steal_pointer(&lines->encoding));
        return lines_blame(lines, 0, -EINVAL, error);
    }
    if (lines->encoding)
        return convert(lines, error);
    g_string_append_len(lines->text, lines->raw->str, lines->raw->len);
    g_string_truncate(lines->raw, 0);
    return 0;
}

static char *take_line(struct lines *lines, size_t length)
{
    char *line = lines->text->str + lines->start, *end = line + length;
    lines->ending = *end == '\n' ? "\n" : !*end ? "" : end[1] == '\n' ? "\r\n" : "\r";
    lines->start += length + strlen(lines->ending);
    lines->number++;
    *end = '\0';
    /* Files joined with `cat` have a byte-order mark in the middle too. */
    return strncmp(line, "\xef\xbb\xbf", 3) == 0 ? line + 3 : line;
}

int lines_next(struct lines *lines, char **line, struct error *error)
{
    for (;;) {
        const char *next = lines->text->str + lines->start;
        size_t available = lines->text->len - lines->start, length = strcspn(next, "\r\n");
        if (length < available && next[length] == '\0') {
            error_set(error, EINVAL,
                      "a zero byte, so this is not text; export a workbook as CSV, "
                      "and unpack a zip or tar archive first");
            return refuse_next_line(lines, error);
        }
        if (length > LINE_LENGTH_MAX) {
            error_set(error, EINVAL, "longer than the limit of %d bytes; is this the right file?",
                      LINE_LENGTH_MAX);
            return refuse_next_line(lines, error);
        }
        /* A CR at the end of the buffer may be half of a CRLF. */
        bool drained = lines->finished && lines->raw->len == 0;
        if (drained && available == 0)
            return 0;
        if (drained || length + 1 < available || next[length] == '\n') {
            *line = take_line(lines, length);
            return 1;
        }
        int status = refill(lines, error);
        if (status < 0)
            return status;
    }
}

uint64_t lines_number(const struct lines *lines)
{
    return lines->number;
}

const char *lines_ending(const struct lines *lines)
{
    return lines->ending;
}

uint64_t lines_bytes_read(const struct lines *lines)
{
    return archive_filter_bytes(lines->archive, -1);
}

uint64_t lines_file_size(const struct lines *lines)
{
    return lines->file_size;
}
