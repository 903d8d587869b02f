/* Lines of a web server's log, in the Common or the Combined Log Format. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct log_access {
    const char *client, *method;
    const char *target; /* empty if the client sent no proper request */
    int64_t time;       /* microseconds since 1970 */
    unsigned status;
    uint64_t bytes;
};

/* Returns NULL, or what is wrong with the line. Cuts up `line`, into which `access` points. */
const char *access_log_parse(char *line, struct log_access *access);
