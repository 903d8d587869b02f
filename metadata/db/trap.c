#include "metadata/db/trap.h"

#include <glib.h>
#include <signal.h>

static const int fatal_signals[] = {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGABRT, SIGTRAP};

/* A signal handler has no other way to its context. */
static struct sigaction earlier_actions[NSIG];
static _Thread_local sigjmp_buf *volatile way_out;
static _Thread_local _Atomic int *volatile witness;

void trap_set(sigjmp_buf *exit)
{
    way_out = exit;
}

void trap_witness(_Atomic int *signal_number)
{
    witness = signal_number;
}

/* The first use of a table looks it up. A fault there would leak a cursor that was being made. */
int trap_open_cursor(MDB_txn *transaction, MDB_dbi table, MDB_cursor **cursor)
{
    MDB_stat figures;
    return TRAPPED(mdb_stat(transaction, table, &figures)
                       ?: mdb_cursor_open(transaction, table, cursor));
}

int trap_commit(MDB_txn *transaction)
{
    volatile bool returned = false;
    int status = TRAPPED(({
        int outcome = mdb_txn_commit(transaction);
        returned = true;
        outcome;
    }));
    /* One that faulted still has the writer's lock. */
    if (!returned)
        mdb_txn_abort(transaction);
    return status == MDB_NOTFOUND ? MDB_CORRUPTED : status;
}

bool trap_is_damage(int status)
{
    return status < 0 && status != MDB_MAP_FULL && status != MDB_READERS_FULL &&
           status != MDB_TXN_FULL && status != MDB_PANIC;
}

static void on_signal(int number, siginfo_t *info, void *context G_GNUC_UNUSED)
{
    bool is_fault = info->si_code > 0 && number != SIGTRAP;
    if (is_fault && way_out)
        siglongjmp(*way_out, 1);
    if (witness)
        *witness = number;
    /* A fault comes again by itself, when its instruction is repeated. */
    sigaction(number, &earlier_actions[number], NULL);
    if (!is_fault)
        raise(number);
}

static void on_assertion(MDB_env *environment G_GNUC_UNUSED, const char *text G_GNUC_UNUSED)
{
    if (way_out)
        siglongjmp(*way_out, 1);
}

void trap_install(MDB_env *environment)
{
    mdb_env_set_assert(environment, on_assertion);
    /* SA_NODEFER spares each trap the system call that saves the signal mask. */
    struct sigaction action = {.sa_sigaction = on_signal,
                               .sa_flags = SA_SIGINFO | SA_NODEFER | SA_ONSTACK};
    for (size_t i = 0; i < G_N_ELEMENTS(fatal_signals); i++) {
        struct sigaction earlier;
        if (sigaction(fatal_signals[i], &action, &earlier) == 0 &&
            earlier.sa_sigaction != on_signal)
            earlier_actions[fatal_signals[i]] = earlier;
    }
}
