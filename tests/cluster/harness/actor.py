"""Another process, or another user, that a test can make calls in."""
import errno
import multiprocessing.connection
import os
import signal


class Actor:
    """Runs functions in a child process. They must be picklable, so no lambdas.

    The child keeps none of its parent's descriptors. SIGUSR2 makes a blocked call fail with EINTR.
    """

    def __init__(self, uid=None, gid=None, groups=()):
        self._pipe, theirs = multiprocessing.Pipe()
        self.pid = os.fork()
        if self.pid == 0:
            try:
                _serve(theirs, uid, uid if gid is None else gid, groups)
            finally:
                os._exit(0)
        theirs.close()

    def __call__(self, function, *arguments, **options):
        self.begin(function, *arguments, **options)
        return self.result()

    def begin(self, function, *arguments, **options):
        self._pipe.send((function, arguments, options))

    def finished(self):
        return self._pipe.poll()

    def in_kernel(self):
        """Whether it sleeps in some call other than the wait for its next order."""
        with open(f"/proc/{self.pid}/syscall") as status:
            fields = status.read().split()
        return len(fields) > 3 and int(fields[1], 16) != _ORDERS

    def result(self):
        failed, value = self._pipe.recv()
        if failed:
            raise value
        return value

    def interrupt(self):
        os.kill(self.pid, signal.SIGUSR2)

    def kill(self):
        if not self._pipe.closed:
            self._pipe.close()
            os.kill(self.pid, signal.SIGKILL)
            os.waitpid(self.pid, 0)


_ORDERS = 3


def _interrupted(*_):
    raise InterruptedError(errno.EINTR, "interrupted")


def _serve(pipe, uid, gid, groups):
    os.dup2(pipe.fileno(), _ORDERS)
    os.closerange(_ORDERS + 1, 1 << 20)
    null = os.open(os.devnull, os.O_RDWR)
    for standard in range(3):
        os.dup2(null, standard)
    orders = multiprocessing.connection.Connection(_ORDERS)
    signal.signal(signal.SIGUSR2, _interrupted)
    if uid is not None:
        os.setgroups(groups)
        os.setgid(gid)
        os.setuid(uid)
    while True:
        function, arguments, options = orders.recv()
        try:
            orders.send((False, function(*arguments, **options)))
        except Exception as error:
            orders.send((True, error))
