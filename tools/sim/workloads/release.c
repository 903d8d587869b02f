/* A survey releases a day's large files at midnight, and analysts in four time zones work on them
 * during their own office hours. Some files draw far more interest than others, the same ones
 * everywhere, and a fifth of the reads go back to the days before. */
#include "tools/sim/workloads/workload.h"

enum {
    ANALYSTS = 32,
    ZONES = 4,
    FILES_A_DAY = 100,
    HOUR = 3600,
    DAY = 24 * HOUR,
    OFFICE_HOURS = 8,
    DAYS_BACK = 5,
};

struct survey {
    unsigned days; /* that have been released */
    struct zipf *interest;
    GArray *by_interest; /* each day's files, the most wanted first */
};

static void *plant(struct generator *generator G_GNUC_UNUSED)
{
    struct survey *survey = g_new(struct survey, 1);
    *survey =
        (struct survey){0, zipf_new(FILES_A_DAY, 1), g_array_new(false, false, sizeof(uint32_t))};
    return survey;
}

static void clear(void *state)
{
    struct survey *survey = state;
    g_free(survey->interest);
    g_array_unref(survey->by_interest);
    g_free(survey);
}

static void release_day(struct generator *generator, struct survey *survey)
{
    g_autofree uint32_t *names = random_order(generator_dice(generator), FILES_A_DAY);
    for (unsigned i = 0; i < FILES_A_DAY; i++) {
        uint32_t file = generator_add_file(generator, 500e6, 0.5, false, "/survey/%04u/%03u",
                                           survey->days, names[i]);
        g_array_append_val(survey->by_interest, file);
    }
    survey->days++;
}

static void job(struct generator *generator, void *state, unsigned analyst)
{
    struct survey *survey = state;
    GRand *dice = generator_dice(generator);
    uint64_t now = (uint64_t)generator_now(generator), opening = analyst % ZONES * 5 * HOUR;
    if (now % DAY < opening || now % DAY >= opening + OFFICE_HOURS * HOUR) {
        generator_rest(generator, 600);
        return;
    }
    unsigned day = now / DAY;
    while (survey->days <= day)
        release_day(generator, survey);
    if (g_rand_int_range(dice, 0, 5) == 0)
        day -= g_rand_int_range(dice, 0, MIN(day, DAYS_BACK) + 1);
    unsigned rank = day * FILES_A_DAY + zipf_draw(survey->interest, dice);
    generator_read(generator, g_array_index(survey->by_interest, uint32_t, rank), 240);
}

const struct workload workload_release = {
    "release", "a day's new files, read in one time zone after another", ANALYSTS, plant, job,
    clear,
};
