/* Turns a fault inside LMDB into an error.
 *
 * LMDB trusts the file that it maps. A damaged page sends it to a wild address or into one of its
 * assertions, and a sector that cannot be read raises SIGBUS. None of these should end a node. */
#pragma once

#include <lmdb.h>
#include <setjmp.h>
#include <stdbool.h>

/* GCC warns of any local that lives across a trap. Only one that the call changes is at risk. */
#if !defined(__clang__)
#pragma GCC diagnostic ignored "-Wclobbered"
#endif

/* The value of `call`, an LMDB status, or MDB_CORRUPTED if it faulted. The call is abandoned where
 * it stood, so it must take no lock of ours, and what it was to fill in is then undefined. Traps do
 * not nest. */
#define TRAPPED(call)                                                                              \
    ({                                                                                             \
        sigjmp_buf trap_exit;                                                                      \
        volatile int trap_status = MDB_CORRUPTED;                                                  \
        if (sigsetjmp(trap_exit, 0) == 0) {                                                        \
            trap_set(&trap_exit);                                                                  \
            trap_status = (call);                                                                  \
        }                                                                                          \
        trap_set(NULL);                                                                            \
        trap_status;                                                                               \
    })

void trap_set(sigjmp_buf *exit);

/* mdb_cursor_open() in a trap. */
int trap_open_cursor(MDB_txn *transaction, MDB_dbi table, MDB_cursor **cursor);

/* mdb_txn_commit() in a trap. It ends the transaction whatever happens. */
int trap_commit(MDB_txn *transaction);

/* Whether an LMDB status says that the file is not as LMDB left it. */
bool trap_is_damage(int status);

/* Before an environment is opened. A fault outside a trap still does what it did before. */
void trap_install(MDB_env *environment);

/* Until it is called with NULL, a signal with which this thread ends the process is first stored
 * in `*signal_number`. */
void trap_witness(_Atomic int *signal_number);
