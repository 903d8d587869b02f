#include "replicator/repair/salvage.h"

#include <unistd.h>

bool salvage_is_due(struct repair *repair)
{
    return access(repair->rewind_mark, F_OK) == 0;
}
