#include "tests/fuzz/target.h"

#include <fcntl.h>
#include <ftw.h>
#include <stdio.h>
#include <string.h>

#include "common/io.h"

static const struct target *const targets[] = {
#define TARGET(name) &target_##name,
#include "tests/fuzz/targets.def"
#undef TARGET
};

const struct target *target_at(size_t index)
{
    return index < G_N_ELEMENTS(targets) ? targets[index] : NULL;
}

GPtrArray *target_seeds(const struct target *target)
{
    GPtrArray *seeds = g_ptr_array_new_with_free_func((GDestroyNotify)g_byte_array_unref);
    target->sow(seeds);
    return seeds;
}

GByteArray *seed_add(GPtrArray *seeds, const char *text)
{
    GByteArray *seed = g_byte_array_append(g_byte_array_new(), (const uint8_t *)text, strlen(text));
    g_ptr_array_add(seeds, seed);
    return seed;
}

unsigned input_choose(struct slice *input, unsigned count)
{
    if (input->length == 0)
        return 0;
    const uint8_t *first = input->data;
    *input = (struct slice){first + 1, input->length - 1};
    /* So that a seed can spell its choice as a digit. */
    return (uint8_t)(*first - '0') % count;
}

char *input_text(struct slice input)
{
    return g_strndup(input.length ? input.data : "", input.length);
}

static char *scratch;

static int remove_visited(const char *path, G_GNUC_UNUSED const struct stat *status,
                          G_GNUC_UNUSED int type, G_GNUC_UNUSED struct FTW *place)
{
    return remove(path);
}

static void remove_scratch(void)
{
    nftw(scratch, remove_visited, 8, FTW_DEPTH | FTW_PHYS);
}

char *scratch_path(const char *name)
{
    if (!scratch) {
        scratch = g_dir_make_tmp("aspenfs-fuzz-XXXXXX", NULL);
        g_assert_nonnull(scratch);
        g_assert_cmpint(atexit(remove_scratch), ==, 0);
    }
    return g_build_filename(scratch, name, NULL);
}

void file_write(const char *path, struct slice content)
{
    auto_close int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    g_assert_cmpint(io_write_all(fd, content.data, content.length), ==, 0);
}
