"""The two kinds of time in a run, which its processes share: seconds, and operations done."""
import time

PATIENCE = 60  # seconds for anything to come right


class Clock:
    def __init__(self, directory):
        self._tally, self._stop = directory / "operations", directory / "stop"
        self._tally.touch()
        self._epoch, self._wall_epoch = time.monotonic(), time.time()

    def now(self):
        return time.monotonic() - self._epoch

    def as_in_logs(self, moment):
        wall = self._wall_epoch + moment
        return f"{time.strftime('%T', time.gmtime(wall))}.{int(wall % 1 * 1000):03}"

    def count_operation(self, node):
        with open(self._tally, "a") as tally:
            tally.write(f"{node}\n")

    def operations(self, nodes=None):
        """How many have succeeded, on these nodes if any are named."""
        return sum(not nodes or node in nodes for node in self._tally.read_text().split())

    def await_operations(self, count):
        last, deadline = None, None
        while (done := self.operations()) < count:
            if done != last:
                last, deadline = done, self.now() + PATIENCE
            assert self.now() < deadline, f"no operation has succeeded for {PATIENCE} s"
            time.sleep(0.1)

    def stop(self):
        self._stop.touch()

    def start(self):
        self._stop.unlink(missing_ok=True)

    def stopped(self):
        return self._stop.exists()
