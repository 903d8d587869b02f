#include "tools/cli/setting_value.h"

#include <string.h>

#include "common/node/units.h"
#include "tools/cli/output.h"
#include "tools/cli/verb.h"

char *setting_value_to_store(const char *name, const char *typed)
{
    double rate;
    uint64_t bytes;
    if (strcmp(name, "bandwidth_limit") != 0)
        return g_strdup(typed);
    if (rate_parse(typed, &rate, NULL) == 0)
        return g_strdup_printf("%.0f", rate);
    if (g_str_has_suffix(typed, "b") && size_parse(typed, &bytes, NULL) == 0)
        output_warning("%s is taken as %s a second; for bits, write %sit", typed,
                       size_format(bytes).text, typed);
    return g_strdup(typed);
}
