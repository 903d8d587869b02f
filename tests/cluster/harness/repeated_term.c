/* Preloaded, it gives a process's first term a fixed id. Two starts from one image then go on in
 * one term, as two machines do that are resumed from one snapshot of memory. */
#include <stdatomic.h>
#include <stdint.h>
#include <string.h>
#include <sys/random.h>

int getentropy(void *buffer, size_t length)
{
    static atomic_flag drawn = ATOMIC_FLAG_INIT;
    if (length != sizeof(uint64_t) || atomic_flag_test_and_set(&drawn))
        return getrandom(buffer, length, 0) == (ssize_t)length ? 0 : -1;
    memset(buffer, 7, length);
    return 0;
}
