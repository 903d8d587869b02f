/* All the targets as one libFuzzer program. Beside libFuzzer's own options it takes --target=NAME,
 * --sow=DIRECTORY to write that target's seeds there first, and --cpu=SECONDS to stop after so much
 * CPU time. With no target it lists them. */
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <time.h>

#include "tests/fuzz/target.h"

int LLVMFuzzerInitialize(int *count, char ***words);
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t length);

static const struct target *chosen;

static const char *option(char **words, const char *prefix)
{
    for (; *words; words++)
        if (g_str_has_prefix(*words, prefix))
            return *words + strlen(prefix);
    return NULL;
}

static void write_seeds(const char *directory)
{
    g_autoptr(GPtrArray) seeds = target_seeds(chosen);
    for (unsigned i = 0; i < seeds->len; i++) {
        g_autofree char *path = g_strdup_printf("%s/seed-%u", directory, i);
        file_write(path, slice_of_array(seeds->pdata[i]));
    }
}

/* libFuzzer's own limit counts the wall clock, which a busy machine spends on other work. It takes
 * SIGUSR1 as a request to print its figures and leave. */
static void stop_after_cpu(time_t seconds)
{
    struct sigevent event = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGUSR1};
    struct itimerspec limit = {.it_value.tv_sec = seconds};
    timer_t timer;
    if (timer_create(CLOCK_PROCESS_CPUTIME_ID, &event, &timer) ||
        timer_settime(timer, 0, &limit, NULL))
        abort();
}

/* NOLINTNEXTLINE(readability-non-const-parameter): libFuzzer declares it so. */
int LLVMFuzzerInitialize(G_GNUC_UNUSED int *count, char ***words)
{
    const char *name = option(*words, "--target="), *directory = option(*words, "--sow=");
    const char *seconds = option(*words, "--cpu=");
    for (size_t i = 0; target_at(i); i++) {
        if (!name)
            puts(target_at(i)->name);
        else if (strcmp(target_at(i)->name, name) == 0)
            chosen = target_at(i);
    }
    if (!chosen && name)
        fprintf(stderr, "there is no target '%s'\n", name);
    if (!chosen)
        exit(name ? 2 : 0);
    if (directory)
        write_seeds(directory);
    if (seconds)
        stop_after_cpu(strtol(seconds, NULL, 10));
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t length)
{
    chosen->run((struct slice){data, length});
    return 0;
}
