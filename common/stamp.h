/* A place in a history: see metadata/history.h. */
#pragma once

#include <stdint.h>

struct stamp {
    uint64_t term; /* its id; 0 below format level 2, where no stamp can be compared */
    uint64_t position;
};
