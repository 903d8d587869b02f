/* The check of the order of locks. Each misuse runs in a child, which it must abort. */
#define CHECK_LOCKS
#include "common/thread/lock.h"

#include <setjmp.h>
#include <signal.h>
#include <stdarg.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cmocka.h>

static struct mutex first, second, twins[2];
static struct rwlock third;

/* `said` must be in the message, and `also` too. */
static void assert_aborts(void (*misuse)(void), const char *said, const char *also)
{
    int ends[2];
    assert_int_equal(pipe(ends), 0);
    pid_t child = fork();
    if (child == 0) {
        setrlimit(RLIMIT_CORE, &(struct rlimit){0});
        dup2(ends[1], STDERR_FILENO);
        misuse();
        _exit(0);
    }
    close(ends[1]);
    int status;
    assert_int_equal(waitpid(child, &status, 0), child);
    char message[4096] = "";
    assert_true(read(ends[0], message, sizeof message - 1) > 0);
    close(ends[0]);
    assert_true(WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT);
    message[strcspn(message, "\n")] = '\0';
    assert_non_null(strstr(message, said));
    assert_non_null(strstr(message, also));
}

static void *take_in_order(G_GNUC_UNUSED void *context)
{
    mutex_lock(&first);
    hold_mutex(&second);
    mutex_unlock(&first);
    hold_shared(&third);
    assert_held(&second);
    return NULL;
}

static void invert(void)
{
    hold_mutex(&second);
    hold_mutex(&first);
}

static void close_a_cycle(void)
{
    hold_exclusive(&third);
    hold_mutex(&first);
}

static void wait_on_the_outer(void)
{
    static GCond never;
    hold_mutex(&first);
    hold_mutex(&second);
    mutex_wait_until(&first, &never, deadline_in(0));
}

static void nest_twins(void)
{
    hold_mutex(&twins[0]);
    hold_mutex(&twins[1]);
}

static void hold_the_wrong_twin(void)
{
    hold_mutex(&twins[0]);
    assert_held(&twins[1]);
}

static void take_uninitialised(void)
{
    static struct mutex forgotten;
    hold_mutex(&forgotten);
}

static void an_inversion_is_caught(G_GNUC_UNUSED void **state)
{
    assert_aborts(invert, "&first", "&second");
    assert_aborts(wait_on_the_outer, "&first", "&second");
}

static void a_cycle_through_a_third_lock_is_caught(G_GNUC_UNUSED void **state)
{
    assert_aborts(close_a_cycle, "&first", "&third");
}

static void two_locks_of_a_class_may_not_nest(G_GNUC_UNUSED void **state)
{
    assert_aborts(nest_twins, "&twins", "its own class");
}

static void a_lock_that_is_not_held_is_caught(G_GNUC_UNUSED void **state)
{
    assert_aborts(hold_the_wrong_twin, "hold_the_wrong_twin", "&twins");
}

static void no_lock_escapes_the_check(G_GNUC_UNUSED void **state)
{
    assert_aborts(take_uninitialised, "lock check failed", "never initialised");
}

int main(void)
{
    mutex_init(&first);
    mutex_init(&second);
    rwlock_init(&third);
    for (unsigned i = 0; i < G_N_ELEMENTS(twins); i++)
        mutex_init(&twins[i]);
    g_thread_join(g_thread_new("in order", take_in_order, NULL));
    take_in_order(NULL);

    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_inversion_is_caught),
        cmocka_unit_test(a_cycle_through_a_third_lock_is_caught),
        cmocka_unit_test(two_locks_of_a_class_may_not_nest),
        cmocka_unit_test(a_lock_that_is_not_held_is_caught),
        cmocka_unit_test(no_lock_escapes_the_check),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
