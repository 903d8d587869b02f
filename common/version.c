#include "common/version.h"

void encode_version(GByteArray *out, const struct version *version)
{
    encode_number(out, version->number);
    if (version->number == 0)
        return;
    encode_checksum(out, version->root);
    encode_number(out, version->size);
    encode_number(out, version->bytes);
}

struct version decode_version(struct decoder *in)
{
    struct version version = {.number = decode_number(in, INT64_MAX)};
    if (version.number == 0)
        return version;
    version.root = decode_checksum(in);
    version.size = decode_number(in, INT64_MAX);
    version.bytes = decode_number(in, INT64_MAX);
    return version;
}

bool version_equal(const struct version *a, const struct version *b)
{
    return a->number == b->number && a->size == b->size && checksum_equal(a->root, b->root);
}
