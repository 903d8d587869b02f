/* Preloaded, it makes a process crash when it writes a row whose key has the word "poison". */
#include <dlfcn.h>
#include <lmdb.h>
#include <stdlib.h>
#include <string.h>

int mdb_cursor_put(MDB_cursor *cursor, MDB_val *key, MDB_val *data, unsigned flags)
{
    if (memmem(key->mv_data, key->mv_size, "poison", strlen("poison")))
        abort();
    __typeof__(mdb_cursor_put) *real = dlsym(RTLD_NEXT, "mdb_cursor_put");
    return real(cursor, key, data, flags);
}
