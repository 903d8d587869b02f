#include <stdio.h>
#include <string.h>

#include "tools/cli/command.h"
#include "tools/cli/output.h"

int main(int argc, char **argv)
{
    int status = command_main(argc, argv);
    if (fflush(stdout) != 0 || ferror(stdout)) {
        output_warning("cannot write to standard output: %s", strerror(errno));
        return VERB_FAILED;
    }
    return status;
}
