/* A node's state directory: who the node is, where its files are, and which of its two processes
 * run. The directory is private to its owner. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

#include "common/error.h"

/* 2 gave the mirror's rows their checksums. */
#define STATE_FORMAT 2

#define STATE_LEAST_CAPACITY (64 * 1024)

/* It does not change once it is open, so any thread may read it. */
struct state {
    char *directory; /* absolute, with no symbolic link */

    /* From the node file. */
    uint32_t format; /* as it was read */
    uint32_t id;
    char name[64];
    char location[128]; /* region/site */
    char listen[272];   /* host:port, to bind */
    char address[272];  /* host:port, at which the others reach it */
    uint64_t capacity;

    /* Directories, which all exist. */
    char *mirror, *store, *outbox, *history, *journal, *keys, *logs;
    /* Files. */
    char *credentials, *shared_page, *socket;

    /* Private, while the node is being made. */
    int creation_lock;
    bool made_directory;
};

/* Returns 0, -ENOENT if no node is there, -EACCES if it is somebody else's, -EPROTO if a newer
 * release made it, or -EINVAL if its node file is damaged. */
int state_open(const char *directory, struct state **out, struct error *error);
void state_free(struct state *state);

/* `auto_state struct state *state = NULL;` */
#define auto_state __attribute__((cleanup(state_clear)))
void state_clear(struct state **state);

/* The path of another file in the directory. Free it with g_free(). */
char *state_path(const struct state *state, const char *name);

/* Making a node: create the directory, which must be missing or empty, fill in who the node is,
 * make its keys and mirror, and then save it. Until it is saved it is no node, and state_discard()
 * or the next state_create() clears it away. The replicator is locked out until the state is freed.
 * Returns -EEXIST if a node is there. */
int state_create(const char *directory, struct state **out, struct error *error);
/* Checks and sets "name", "location", "listen", "address" or "capacity". */
int state_set(struct state *state, const char *key, const char *text, struct error *error);
int state_save(const struct state *state, struct error *error);
void state_discard(const struct state *state);

/* Notes this release's format in the node file, so that an older one refuses the directory. Do it
 * before writing anything that an older one would misread, with the replicator's lock held. */
int state_upgrade(const struct state *state, struct error *error);

enum process {
    PROCESS_REPLICATOR,
    PROCESS_MOUNT,
};

/* Takes the lock of that process, without waiting. A verb takes the replicator's to keep it out.
 * Returns a descriptor that holds the lock until it is closed, or -EBUSY. */
int state_lock(const struct state *state, enum process process, struct error *error);

/* The pid that holds the lock, or 0. Any process may ask, the holder too. */
pid_t state_holder(const struct state *state, enum process process);
