import statistics
import time
from dataclasses import dataclass
from pathlib import Path

from benchmarks.pages import verdict


def medians(*works, runs=7, before=None, pause=0.0):
    """Each work's median time after one warm-up. They take turns, so both meet the same noise."""
    times = [[] for _ in works]
    for _ in range(runs + 1):
        for work, taken in zip(works, times, strict=True):
            if before:
                before(work)
            time.sleep(pause)
            start = time.perf_counter()
            work()
            taken.append(time.perf_counter() - start)
    return [statistics.median(taken[1:]) for taken in times]


def duration(seconds):
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"


@dataclass
class Row:
    work: str
    measured: str
    yardstick: str = ""
    ratio: str = ""
    target: str = ""
    met: bool | None = None
    shown_as: str | None = None
    """Its line in docs/performance.md, if any. Rows of one part may share a line."""

    def cells(self):
        outcome = "" if self.met is None else verdict(self.met)
        return [self.work, self.measured, self.yardstick, self.ratio, self.target, outcome]


def against(work, ours, yardstick, theirs, target, shown_as=None):
    ratio = ours / theirs
    timed = f"{yardstick}: {duration(theirs)}"
    met = ratio <= target
    return Row(work, duration(ours), timed, f"{ratio:.2f}×", f"≤ {target:g}×", met, shown_as)


def memory_bytes(pid="self", field="VmHWM"):
    with Path(f"/proc/{pid}/status").open() as status:
        return next(1024 * int(line.split()[1]) for line in status if line.startswith(field))
