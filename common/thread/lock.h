/* `hold_mutex(&thing->mutex);` keeps a GMutex locked until the end of the scope. */
#pragma once

#include <glib.h>

#define hold_mutex(mutex)                                                                          \
    g_autoptr(GMutexLocker) G_PASTE(locker_, __LINE__) G_GNUC_UNUSED = g_mutex_locker_new(mutex)
