/* A fuzz target: it feeds any bytes to one family of parsers, and aborts if they misbehave. */
#pragma once

#include "common/codec.h"

struct target {
    const char *name;
    void (*run)(struct slice input);
    /* Adds valid inputs, as GByteArray, made with the product's own encoders where it has them. */
    void (*sow)(GPtrArray *seeds);
};

#define TARGET(name) extern const struct target target_##name;
#include "tests/fuzz/targets.def"
#undef TARGET

/* NULL past the last. */
const struct target *target_at(size_t index);

GPtrArray *target_seeds(const struct target *target);

/* Adds a seed that starts with `text`, and returns it to be added to. */
GByteArray *seed_add(GPtrArray *seeds, const char *text);

/* Takes the first byte off an input, to choose among `count` ways of using the rest. */
unsigned input_choose(struct slice *input, unsigned count);

/* The input up to its first NUL. Free it with g_free(). */
char *input_text(struct slice input);

/* A path in a directory that goes when the process exits. Free it with g_free(). */
char *scratch_path(const char *name);

void file_write(const char *path, struct slice content);
