#include <string.h>

#include "tools/cli/command.h"

void help_print_verbs(FILE *out)
{
    fputs("Usage: aspenfs VERB [ARGUMENT...] [OPTION...]\n\n"
          "One directory, mounted at many sites, whose files move to where they are read.\n\n"
          "Verbs:\n",
          out);
    for (size_t i = 0; verb_at(i); i++)
        fprintf(out, "  %-10s %s\n", verb_at(i)->name, verb_at(i)->summary);
    fputs("\nExample:\n"
          "  aspenfs init\n"
          "  aspenfs mount /mnt/shared\n\n"
          "'aspenfs VERB --help' tells more; 'aspenfs --version' prints the release.\n",
          out);
}

static char *spell_flag(const struct flag *flag)
{
    char letter[] = {'-', flag->letter, ',', '\0'};
    return g_strdup_printf("%3s --%s %s", flag->letter ? letter : "", flag->name,
                           flag->value ? flag->value : "");
}

static void print_flags(const struct verb *verb)
{
    g_autoptr(GArray) flags = verb_flags(verb);
    g_autoptr(GPtrArray) spellings = g_ptr_array_new_with_free_func(g_free);
    int width = 0;
    for (unsigned i = 0; i < flags->len; i++) {
        g_ptr_array_add(spellings, spell_flag(&g_array_index(flags, struct flag, i)));
        width = MAX(width, (int)strlen(spellings->pdata[i]));
    }
    puts("\nOptions:");
    for (unsigned i = 0; i < flags->len; i++)
        printf("  %-*s  %s\n", width, (char *)spellings->pdata[i],
               g_array_index(flags, struct flag, i).help);
}

static void print_lines(const char *text, const char *indent)
{
    g_autofree char *trimmed = g_strchomp(g_strdup(text));
    g_auto(GStrv) lines = g_strsplit(trimmed, "\n", -1);
    for (char **line = lines; *line; line++)
        printf("%s%s\n", indent, *line);
}

void help_print_verb(const struct verb *verb)
{
    printf("Usage: aspenfs %s%s%s [OPTION...]\n\n%c%s.\n", verb->name, verb->operands ? " " : "",
           verb->operands ? verb->operands : "", g_ascii_toupper(verb->summary[0]),
           verb->summary + 1);
    if (verb->details) {
        putchar('\n');
        print_lines(verb->details, "");
    }
    print_flags(verb);
    if (verb->more_help)
        verb->more_help();
    puts("\nExample:");
    print_lines(verb->example, "  ");
}
