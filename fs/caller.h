/* The one on whose behalf a thread works: how long it will wait, and how it is answered. */
#pragma once

#include "fs/volume.h"

struct caller {
    struct volume *volume;
    fuse_req_t request; /* NULL for the mount's own work */
    int64_t began;
    struct deadline deadline;
    bool waits_for_lock;   /* any signal ends the wait, and nothing else does */
    uint64_t lock_session; /* if not 0, it may write only while this session lasts */
    struct error error;
};

struct caller caller_of(fuse_req_t request);
struct caller caller_internal(struct volume *volume, int64_t patience);

/* Something has moved: allows another `io_timeout`. */
void caller_progressed(struct caller *caller);

/* 0 to go on waiting, -EINTR or -ETIMEDOUT. */
int caller_check(struct caller *caller);

/* To wait for the mirror: note its state, test the condition, then wait with what was noted.
 * The wait may end early, and returns as caller_check() does. */
uint32_t caller_note(struct caller *caller);
int caller_wait(struct caller *caller, uint32_t noted);

/* Makes a call of metadata/mount_calls.h, and takes over `request`. Until the reply says that it is
 * done, it calls again, for as long as the progress changes. */
int caller_ask(struct caller *caller, const char *name, json_t *request);

/* Answers the request with 0 or a negative errno. */
void caller_reply(struct caller *caller, int status);

struct timespec time_now(void);
