/* Runs every fuzz target on its seeds and on a fixed series of slips in them. It needs no clang, so
 * the targets are built and run wherever the unit tests are. */
#include "tests/fuzz/target.h"
#include "tests/unit/unit.h"

#define MUTANTS 400

/* From a copy of exactly its length, so that a sanitizer sees a read past the end. */
static void feed(const struct target *target, const GByteArray *input)
{
    g_autofree void *copy = g_memdup2(input->data, input->len);
    target->run((struct slice){copy ?: "", input->len});
}

static void mutate(GByteArray *input, GRand *random)
{
    static const uint8_t edges[] = {0, 1, 2, 0x7f, 0x80, 0xff, '\n', ','};
    unsigned at = g_rand_int(random) % input->len;
    switch (g_rand_int(random) % 8) {
    case 0:
        g_byte_array_set_size(input, at);
        break;
    case 1:
        g_byte_array_remove_index(input, at);
        break;
    case 2:
    case 3:
        input->data[at] = edges[g_rand_int(random) % sizeof edges];
        break;
    default:
        input->data[at] ^= 1U << g_rand_int(random) % 8;
    }
}

static void survives_slips_in_its_seeds(void **state)
{
    const struct target *target = *state;
    g_autoptr(GPtrArray) seeds = target_seeds(target);
    g_autoptr(GRand) random = g_rand_new_with_seed(1);
    assert_true(seeds->len > 0);
    for (unsigned i = 0; i < seeds->len + MUTANTS; i++) {
        const GByteArray *seed = seeds->pdata[i % seeds->len];
        g_autoptr(GByteArray) input =
            g_byte_array_append(g_byte_array_new(), seed->data, seed->len);
        for (unsigned slips = i < seeds->len ? 0 : 1 + i % 3; slips > 0 && input->len > 0; slips--)
            mutate(input, random);
        feed(target, input);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
#define TARGET(id) {#id, survives_slips_in_its_seeds, .initial_state = (void *)&target_##id},
#include "tests/fuzz/targets.def"
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
