/* The files of the page. All are compiled in, but for the chart library, which is the system's. */
#pragma once

/* The text of the file at a URL's path, and its media type; NULL if there is none. Free the text
 * with g_free(). */
char *assets_read(const char *path, const char **type);
