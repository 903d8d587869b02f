#include "common/control/control.h"

#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/control/frame.h"
#include "common/io.h"
#include "tests/unit/unit.h"

struct fixture {
    char *top, *directory, *path;
    struct control_server *server;
    struct control_client *client;
    _Atomic int waiting; /* handlers that are in handle_wait() */
};

static int handle_echo(void *context G_GNUC_UNUSED, struct control_call *call, struct error *error)
{
    json_t *value;
    int status = control_call_unpack(call, error, "{so}", "value", &value);
    if (status == 0)
        call->reply = json_incref(value);
    return status;
}

static int handle_wait(void *context, struct control_call *call, struct error *error)
{
    struct fixture *fixture = context;
    fixture->waiting++;
    control_call_progress(call, json_object());
    while (!control_call_abandoned(call))
        g_usleep(1000);
    fixture->waiting--;
    return error_set(error, ECANCELED, "abandoned");
}

static void *start_server(void *context)
{
    struct fixture *fixture = context;
    fixture->server = control_server_new();
    control_server_add(fixture->server, "echo", handle_echo, NULL);
    control_server_add(fixture->server, "wait", handle_wait, fixture);
    int status = control_server_listen(fixture->server, fixture->path, NULL);
    g_assert(status == 0);
    return NULL;
}

/* The path is longer than a socket's address can hold. */
static int set_up(void **state)
{
    struct fixture *fixture = *state = g_new0(struct fixture, 1);
    g_autofree char *name = g_strnfill(200, 'd');
    fixture->top = g_dir_make_tmp("aspenfs-control-XXXXXX", NULL);
    fixture->directory = g_build_filename(fixture->top, name, NULL);
    fixture->path = g_build_filename(fixture->directory, "socket", NULL);
    mkdir(fixture->directory, 0700);
    start_server(fixture);
    fixture->client = control_client_new(fixture->path, false);
    return 0;
}

static int tear_down(void **state)
{
    struct fixture *fixture = *state;
    control_client_free(fixture->client);
    control_server_free(fixture->server);
    int status = rmdir(fixture->directory) + rmdir(fixture->top);
    g_free(fixture->top);
    g_free(fixture->directory);
    g_free(fixture->path);
    g_free(fixture);
    return status;
}

/* Takes over `value`. */
static int echo(struct control_client *client, json_t *value)
{
    json_auto_t *sent = value, *reply = NULL;
    struct control_wait wait = {.deadline = deadline_in(60 * SECOND)};
    int status =
        control_client_call(client, "echo", json_pack("{sO}", "value", sent), &reply, &wait, NULL);
    return status == 0 && !json_equal(sent, reply) ? -EBADMSG : status;
}

static void *echo_often(void *client)
{
    int failures = 0;
    for (int i = 0; i < 200; i++)
        failures += echo(client, json_sprintf("%p %d", (void *)g_thread_self(), i)) != 0;
    return GINT_TO_POINTER(failures);
}

static void each_of_many_threads_gets_its_own_answers(void **state)
{
    struct fixture *fixture = *state;
    GThread *threads[16];
    for (size_t i = 0; i < G_N_ELEMENTS(threads); i++)
        threads[i] = g_thread_new(NULL, echo_often, fixture->client);
    for (size_t i = 0; i < G_N_ELEMENTS(threads); i++)
        assert_null(g_thread_join(threads[i]));
}

static void a_failure_arrives_with_its_errno_and_message(void **state)
{
    struct fixture *fixture = *state;
    struct control_wait wait = {.deadline = DEADLINE_NEVER};
    struct error error;
    assert_int_equal(control_client_call(fixture->client, "echo", NULL, NULL, &wait, &error),
                     -EINVAL);
    assert_non_null(strstr(error.message, "value"));
    assert_int_equal(control_client_call(fixture->client, "none", NULL, NULL, &wait, NULL),
                     -ENOSYS);
}

static void a_client_outlives_its_server(void **state)
{
    struct fixture *fixture = *state;
    assert_int_equal(echo(fixture->client, json_true()), 0);
    control_server_free(fixture->server);
    assert_int_equal(echo(fixture->client, json_true()), -ECONNREFUSED);

    struct control_client *patient = control_client_new(fixture->path, true);
    struct control_wait brief = {.deadline = deadline_in(50 * MILLISECOND)};
    assert_int_equal(control_client_call(patient, "echo", NULL, NULL, &brief, NULL), -ETIMEDOUT);
    GThread *starter = g_thread_new(NULL, start_server, fixture);
    assert_int_equal(echo(patient, json_true()), 0);
    g_thread_join(starter);
    control_client_free(patient);
    assert_int_equal(echo(fixture->client, json_true()), 0);
}

static void note_progress(void *heard, json_t *progress G_GNUC_UNUSED)
{
    *(bool *)heard = true;
}

static bool has_heard(void *heard)
{
    return *(bool *)heard;
}

static void a_cancelled_call_frees_its_handler(void **state)
{
    struct fixture *fixture = *state;
    struct control_wait wait = {.deadline = DEADLINE_NEVER,
                                .cancelled = has_heard,
                                .progress = note_progress,
                                .context = &(bool){false}};
    assert_int_equal(control_client_call(fixture->client, "wait", NULL, NULL, &wait, NULL), -EINTR);
    while (fixture->waiting > 0)
        g_usleep(1000);
    assert_int_equal(echo(fixture->client, json_true()), 0);
}

static void interrupt_server(void *server, json_t *progress G_GNUC_UNUSED)
{
    control_server_interrupt(server);
}

static void a_server_that_stops_ends_the_calls_in_hand(void **state)
{
    struct fixture *fixture = *state;
    struct control_wait wait = {
        .deadline = DEADLINE_NEVER, .progress = interrupt_server, .context = fixture->server};
    assert_int_equal(control_client_call(fixture->client, "wait", NULL, NULL, &wait, NULL),
                     -ECONNRESET);
}

static void assert_hangs_up(const char *path, struct slice bytes)
{
    struct sockaddr_un address;
    auto_close int directory = frame_address(path, &address);
    assert_true(directory >= 0);
    auto_close int fd = socket(AF_UNIX, SOCK_STREAM, 0);
    assert_int_equal(connect(fd, (struct sockaddr *)&address, sizeof address), 0);
    assert_int_equal(io_write_all(fd, bytes.data, bytes.length), 0);
    assert_int_equal(read(fd, &(char){0}, 1), 0);
}

static void what_is_no_frame_or_too_long_is_refused(void **state)
{
    struct fixture *fixture = *state;
    assert_hangs_up(fixture->path, (struct slice){"\1\xff\xff\xff\xff", 5});
    assert_hangs_up(fixture->path, (struct slice){"\2\0\0\0\2", 5});
    assert_hangs_up(fixture->path, (struct slice){"\1\0\0\0\2[]", 7});
    g_autofree char *text = g_strnfill(CONTROL_MESSAGE_LIMIT, 'x');
    assert_int_equal(echo(fixture->client, json_string(text)), -EMSGSIZE);
    assert_int_equal(echo(fixture->client, json_stringn(text, 1 << 20)), 0);
}

#define CASE(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        CASE(each_of_many_threads_gets_its_own_answers),
        CASE(a_failure_arrives_with_its_errno_and_message),
        CASE(a_client_outlives_its_server),
        CASE(a_cancelled_call_frees_its_handler),
        CASE(a_server_that_stops_ends_the_calls_in_hand),
        CASE(what_is_no_frame_or_too_long_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
