/* Frames on the control socket, and the file names that they carry. */
#include <sys/socket.h>

#include "common/control/frame.h"
#include "common/io.h"
#include "common/node/names.h"
#include "tests/fuzz/target.h"

/* What a socket takes with nobody reading. */
#define INPUT_LIMIT 65536

static const struct control_wait forever = {.deadline = {INT64_MAX}};

static void check_name(const char *name)
{
    json_auto_t *value = name_to_json(name);
    g_autofree char *again = name_from_json(value);
    g_assert_cmpstr(again, ==, name);
    g_autofree char *printable = name_printable(name);
    g_assert_true(g_utf8_validate(printable, -1, NULL));
    for (const char *at = printable; *at; at++)
        g_assert_false(g_ascii_iscntrl(*at));
}

static void run(struct slice input)
{
    g_autofree char *text = input_text(input);
    check_name(text);

    int ends[2];
    g_assert_cmpint(socketpair(AF_UNIX, SOCK_STREAM, 0, ends), ==, 0);
    auto_close int socket = ends[0];
    g_assert_cmpint(io_write_all(ends[1], input.data, MIN(input.length, INPUT_LIMIT)), ==, 0);
    io_close(&ends[1]);
    for (json_t *message; frame_receive(socket, &message, &forever) == 0; json_decref(message)) {
        g_autofree char *name = name_from_json(json_object_get(message, "path"));
        if (name)
            check_name(name);
    }
}

static void sow(GPtrArray *seeds)
{
    const char *name = "/caf\xc3\xa9\xff\n\xee\xbc\x80\xe2\x80\xae";
    seed_add(seeds, name);

    int ends[2];
    g_assert_cmpint(socketpair(AF_UNIX, SOCK_STREAM, 0, ends), ==, 0);
    auto_close int near = ends[0], far = ends[1];
    json_auto_t *message =
        json_pack("{s:o, s:[i, f, b, {}]}", "path", name_to_json(name), "more", 7, 1.5, true);
    for (int i = 0; i < 2; i++)
        g_assert_cmpint(frame_send(near, message, &forever), ==, 0);
    uint8_t bytes[512];
    g_byte_array_append(seed_add(seeds, ""), bytes, recv(far, bytes, sizeof bytes, 0));
}

const struct target target_control = {"control", run, sow};
