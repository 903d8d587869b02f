"""The clients' processes, which can be set to work, paused and set to work again."""
import contextlib
import functools
import time

from harness import wait_for
from harness.actor import Actor

from . import client
from .clock import PATIENCE

STANDSTILL = 2.5  # seconds: longer than a node takes to carry on alone


class Workload:
    """What the clients have done is in the history whenever they are paused."""

    def __init__(self, nodes, clock, history, seed):
        self._clock, self._history, self._working = clock, history, set()
        self._mounts = {node.name: node.path for node in nodes}
        self._client = functools.partial(client.Client, mounts=self._mounts, clock=clock, seed=seed)
        self._clients = {Actor(): self._client(name, role) for name in self._mounts
                         for role in range(len(client.ROLES))}
        self._on_call = {name: self._client(name, client.ON_CALL) for name in self._mounts}
        self._helper = Actor()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        try:
            with contextlib.suppress(AssertionError):
                self.pause()
        finally:
            for actor in [*self._clients, self._helper]:
                actor.kill()

    def call(self, function, *arguments):
        """Calls a function in another process: a descriptor here would hold up every fork."""
        return self._helper(function, *arguments)

    def prepare(self, node):
        wait_for(lambda: self.call(client.prepare, node.path, list(self._mounts)),
                 "the workspace to be made")

    def resume(self):
        self._clock.start()
        for actor in self._clients.keys() - self._working:
            actor.begin(self._clients[actor].work)
            self._working.add(actor)

    def pause(self):
        self._clock.stop()
        deadline, stuck = time.monotonic() + PATIENCE, []
        while self._working:
            actor = self._working.pop()
            try:
                wait_for(actor.finished, timeout=deadline - time.monotonic())
            except AssertionError:
                stuck.append(self._clients[actor].node)
                continue
            self._clients[actor] = actor.result()
            self._history.operations += self._clients[actor].operations
        assert not stuck, f"a call on {stuck[0]} did not end in {PATIENCE} s"

    def work(self, operations):
        """Returns once that many more have succeeded. The clients go on."""
        self.resume()
        self._clock.await_operations(self._clock.operations() + operations)

    def try_to_work(self, operations, nodes):
        """The same on these nodes, which may be unable to: it gives up if they stand still."""
        self.resume()
        names = [node.name for node in nodes]
        target, last, deadline = self._clock.operations(names) + operations, None, None
        while (done := self._clock.operations(names)) < target:
            if done != last:
                last, deadline = done, time.monotonic() + STANDSTILL
            if time.monotonic() > deadline:
                return
            time.sleep(0.1)

    def contend(self, node):
        """Has the node change a file that the other side of a fork will change too, if it can."""
        self._on_call[node.name] = self.call(self._on_call[node.name].contend)
        self._history.operations += self._on_call[node.name].operations

    def read_everything(self, node):
        boxes = {key for each in self._history.operations for key, _ in each.wrote
                 if key.endswith("/item")}
        self._history.operations += self.call(self._client(node.name, 0).read_everything,
                                              sorted(boxes))

    def take_census(self, node):
        self._history.files, failed = self.call(self._client(node.name, 0).take_census)
        self._history.operations += failed
