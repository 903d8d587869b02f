/* The replicator's figures, in the text format of Prometheus. */
#pragma once

#include <jansson.h>

/* `status` is NULL if the replicator did not answer. Free the text with g_free(). */
char *metrics_format(const json_t *status);
