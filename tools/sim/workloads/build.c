/* Developers who share a source tree. Each edits a file, compiles a few modules into a build folder
 * of their own, and links. Their first build, and one in twenty after it, compiles everything. */
#include "tools/sim/workloads/workload.h"

enum {
    DEVELOPERS = 8,
    MODULES = 24,
    SOURCES = 12,
    HEADERS = 6,
    SYSTEM_HEADERS = 150,
    INCLUDES = 12
};

struct project {
    struct module {
        uint32_t headers[HEADERS];
        struct source {
            uint32_t file, includes[INCLUDES], objects[DEVELOPERS];
        } sources[SOURCES];
    } modules[MODULES];
    uint32_t programs[DEVELOPERS];
    bool built[DEVELOPERS];
};

/* Half are system headers, which are the first files; a quarter its module's; a quarter others'. */
static void choose_includes(GRand *dice, const struct project *project, unsigned module,
                            struct source *source)
{
    g_autoptr(Zipf) system = zipf_new(SYSTEM_HEADERS, 1), modules = zipf_new(MODULES, 1);
    for (unsigned i = 0; i < INCLUDES; i++) {
        unsigned owner = i < INCLUDES * 3 / 4 ? module : zipf_draw(modules, dice);
        source->includes[i] =
            i < INCLUDES / 2 ? zipf_draw(system, dice)
                             : project->modules[owner].headers[g_rand_int_range(dice, 0, HEADERS)];
    }
}

static void *plant(struct generator *generator)
{
    struct project *project = g_new0(struct project, 1);
    for (unsigned i = 0; i < SYSTEM_HEADERS; i++)
        generator_add_file(generator, 8000, 1, false, "/sysroot/include/%03u.h", i);
    for (unsigned m = 0; m < MODULES; m++)
        for (unsigned i = 0; i < HEADERS; i++)
            project->modules[m].headers[i] =
                generator_add_file(generator, 3000, 0.8, false, "/src/%02u/%u.h", m, i);

    for (unsigned m = 0; m < MODULES; m++) {
        for (unsigned i = 0; i < SOURCES; i++) {
            struct source *source = &project->modules[m].sources[i];
            source->file =
                generator_add_file(generator, 12000, 0.8, false, "/src/%02u/%02u.c", m, i);
            choose_includes(generator_dice(generator), project, m, source);
            for (unsigned d = 0; d < DEVELOPERS; d++)
                source->objects[d] = generator_add_file(generator, 20000, 0.8, true,
                                                        "/build/%u/%02u/%02u.o", d, m, i);
        }
    }
    for (unsigned d = 0; d < DEVELOPERS; d++)
        project->programs[d] = generator_add_file(generator, 2e6, 0, true, "/build/%u/program", d);
    return project;
}

static void compile(struct generator *generator, const struct module *module, unsigned developer)
{
    for (const struct source *source = module->sources; source < module->sources + SOURCES;
         source++) {
        generator_read(generator, source->file, 0.02);
        for (unsigned i = 0; i < INCLUDES; i++)
            generator_read(generator, source->includes[i], 0.002);
        generator_write(generator, source->objects[developer], 0.5);
    }
}

static void job(struct generator *generator, void *state, unsigned developer)
{
    struct project *project = state;
    GRand *dice = generator_dice(generator);
    unsigned edited = g_rand_int_range(dice, 0, MODULES);
    uint32_t file = project->modules[edited].sources[g_rand_int_range(dice, 0, SOURCES)].file;
    generator_read(generator, file, 600);
    generator_write(generator, file, 120);

    bool everything = !project->built[developer] || g_rand_double(dice) < 0.05;
    project->built[developer] = true;
    for (unsigned m = 0; m < MODULES; m++)
        if (everything || m == edited || g_rand_double(dice) < 0.1)
            compile(generator, &project->modules[m], developer);
    for (unsigned m = 0; m < MODULES; m++)
        for (unsigned i = 0; i < SOURCES; i++)
            generator_read(generator, project->modules[m].sources[i].objects[developer], 0.002);
    generator_write(generator, project->programs[developer], 1);
    generator_read(generator, project->programs[developer], 5);
}

const struct workload workload_build = {
    "build", "edits, compiles and links in a shared source tree", DEVELOPERS, plant, job, g_free,
};
