"""The conditions of a measurement, what it costs, and the table of results."""
import contextlib
import dataclasses
import os
import sys
import time
from pathlib import Path

from harness import scratch

KIB, MIB, GIB = 1 << 10, 1 << 20, 1 << 30
now = time.monotonic


class Figures:
    def __init__(self):
        self.list = []

    def add(self, **figure):
        self.list.append(figure)
        print(f"{figure['system']}: {_title(figure)}: {_cell(figure)}", file=sys.stderr, flush=True)

    def table(self):
        """Markdown, with a column for each system."""
        systems = list(dict.fromkeys(figure["system"] for figure in self.list))
        rows = {}
        for figure in self.list:
            rows.setdefault(_title(figure), {})[figure["system"]] = _cell(figure)
        lines = [["", *systems], ["---"] * (1 + len(systems))]
        lines += [[title, *(row.get(name, "") for name in systems)] for title, row in rows.items()]
        note = "\n\n\\* Cut short: the figure is for the part that was done."
        return ("\n".join(f"| {' | '.join(line)} |" for line in lines)
                + note * any(figure["capped"] for figure in self.list))


def _title(figure):
    return "{part} at {rtt_ms} ms: {name}, {unit}".format(**figure)


def _cell(figure):
    value = figure["value"]
    return (f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}") + "*" * figure["capped"]


@dataclasses.dataclass
class Trial:
    """One part, run on one system."""

    figures: Figures
    part: str
    system: str
    rtt_ms: int
    mbit: int
    cap: float
    scale: float

    def scaled(self, count):
        return max(round(count * self.scale), 1)

    def note(self, name, value, unit, capped=False):
        self.figures.add(part=self.part, system=self.system, rtt_ms=self.rtt_ms, mbit=self.mbit,
                         name=name, value=value, unit=unit, capped=capped)

    def note_link_share(self, name, size, seconds):
        if self.mbit:
            self.note(name, 100 * size * 8 / seconds / (self.mbit * 1e6), "% of the link")

    def until_cap(self, items):
        """Yields the items until time is up, and at least one."""
        deadline = now() + self.cap
        for item in items:
            yield item
            if now() > deadline:
                return


@dataclasses.dataclass
class Cost:
    seconds: float = 0
    cpu: float = 0  # seconds, of the system's own processes
    wan_bytes: int = 0  # that all sites sent


def cpu_seconds(cluster):
    """Of the cluster's live processes, the delay line aside. Other load hardly changes it."""
    ticks = 0
    for pid in scratch.processes(cluster.root):
        with contextlib.suppress(OSError):
            name, _, fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")
            if not name.endswith("(delayline"):
                ticks += sum(map(int, fields.split()[11:13]))
    return ticks / os.sysconf("SC_CLK_TCK")


@contextlib.contextmanager
def cost_in(cluster):
    """Yields a Cost, which is filled in when the block ends."""
    cost = Cost()
    cpu, sent, start = cpu_seconds(cluster), cluster.network.wan_bytes(), now()
    yield cost
    cost.seconds = now() - start
    cost.wan_bytes = cluster.network.wan_bytes() - sent
    cost.cpu = cpu_seconds(cluster) - cpu
