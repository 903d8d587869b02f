/* What a peer says to a running replicator: requests to its routes, and replies to its calls. Most
 * of the journal's routes and /join would depose the head or call other addresses, so only their
 * parsers are fuzzed, by other targets. */
#include "common/deadline.h"
#include "metadata/tables/namespace.h"
#include "replicator/demand/history/access.h"
#include "replicator/transfer/protocol.h"
#include "tests/fuzz/pair.h"
#include "tests/fuzz/target.h"

#define LAST_FILE (PAIR_FIRST_FILE + PAIR_FILES - 1)

static void sow_exchange(GByteArray *seed)
{
    struct marks marks = {0};
    marks_raise(&marks, 1, 5);
    encode_number(seed, 1);
    encode_marks(seed, &marks);
    struct access accesses[] = {
        {1000, LAST_FILE, ROOT_INODE, 0, 9, ACCESS_READ, 3},
        {1001, LAST_FILE - 1, ROOT_INODE, LAST_FILE, 9, ACCESS_WRITE, 1},
    };
    g_autoptr(GByteArray) batch = g_byte_array_new();
    accesses_encode(batch, accesses, G_N_ELEMENTS(accesses));
    encode_number(seed, 2);
    encode_number(seed, 7);
    encode_bytes(seed, slice_of_array(batch));
}

static void sow_blocks(GByteArray *seed)
{
    __attribute__((cleanup(request_clear))) struct block_request request;
    request_init(&request);
    struct piece block = piece_of(0, "data", 4);
    struct version version = {2, block.checksum, BLOCK_SIZE, BLOCK_SIZE};
    g_array_append_val(request_add(&request, PAIR_FIRST_FILE + 1, &version)->pieces, block);
    request_encode(seed, &request);
}

static void sow_lacks(GByteArray *seed)
{
    encode_number(seed, LAST_FILE);
    encode_number(seed, 1);
    encode_number(seed, 0);
    encode_checksum(seed, piece_of(0, "data", 4).checksum);
}

#define BYTES(text) .seed = {text, sizeof(text) - 1}

/* Numbers below 128 are one byte each. */
static const struct door {
    const char *path;
    const char *command, *request; /* what makes the replicator call the path, for a reply */
    struct slice seed;
    void (*sow)(GByteArray *seed);
    bool unhurried; /* it begins with a position, and would wait for any but 0 */
} doors[] = {
    {"/repair/audit", BYTES("\1\1\0\0")},
    {"/repair/confirm", BYTES("\2\3\4"), .unhurried = true},
    {"/repair/urge", BYTES("\4")},
    {"/repair/nudge", BYTES("\2\3\4")},
    {"/repair/lacks", .sow = sow_lacks},
    {"/demand/exchange", .sow = sow_exchange},
    {"/demand/collect", BYTES("{}")},
    {"/demand/round", BYTES("{\"call\":1}")},
    {"/demand/offer", BYTES("[3,4]")},
    {"/demand/why", BYTES("{\"inode\":4}")},
    {"/demand/heat", BYTES("{\"inode\":1,\"limit\":5}")},
    {"/demand/testify", BYTES("{\"inode\":4}")},
    {"/traffic", BYTES("")},
    {"/journal/sum", BYTES("\5")},
    {"/journal/check", BYTES("")},
    {BLOCKS_PATH, .sow = sow_blocks},

    {"/traffic", "traffic", "{}", BYTES("\1\2\1\77\2\0")},
    {"/repair/audit", "fsck", "{}", BYTES("\1\4\0\2\77\2\3\0\4\1")},
    {"/demand/testify", "why", "{\"inode\":4}",
     BYTES("{\"cause\":1,\"requests\":2,\"idle\":3,\"evicted\":true}")},
    {"/demand/collect", "round", "{}", BYTES("{}")},
};

/* Returns whether the input was taken. */
static bool knock(struct slice input)
{
    const struct door *door = &doors[input_choose(&input, G_N_ELEMENTS(doors))];
    if (door->command)
        return pair_command(door->command, json_loads(door->request, 0, NULL), door->path, input);
    g_autoptr(GByteArray) body = g_byte_array_new();
    if (door->unhurried)
        encode_number(body, 0);
    g_byte_array_append(body, input.data, input.length);
    return pair_request(door->path, slice_of_array(body)) == 0;
}

static void run(struct slice input)
{
    knock(input);
}

/* Each seed is tried, so that a route which changes does not quietly go untested. */
static void sow(GPtrArray *seeds)
{
    for (unsigned i = 0; i < G_N_ELEMENTS(doors); i++) {
        GByteArray *seed = seed_add(seeds, (char[]){(char)('0' + i), '\0'});
        g_byte_array_append(seed, doors[i].seed.data, doors[i].seed.length);
        if (doors[i].sow)
            doors[i].sow(seed);
        for (struct deadline end = deadline_in(30 * SECOND); !knock(slice_of_array(seed));)
            if (deadline_passed(end))
                g_error("the seed for %s is not taken", doors[i].path);
    }
}

const struct target target_peers = {"peers", run, sow};
