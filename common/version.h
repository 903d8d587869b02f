/* One state of a file's content. */
#pragma once

#include "common/codec.h"

/* A file is born as version 1, empty. */
#define VERSION_AT_BIRTH 1

struct version {
    uint64_t number;      /* rises with each commit; 0 stands for no version */
    struct checksum root; /* of the manifest; zero if the file is all holes */
    uint64_t size;
    uint64_t bytes; /* what a whole copy takes: the size less the holes */
};

void encode_version(GByteArray *out, const struct version *version);
struct version decode_version(struct decoder *in);

/* Equal numbers are not enough: a node that was cut off may have used one for other content. */
bool version_equal(const struct version *a, const struct version *b);
