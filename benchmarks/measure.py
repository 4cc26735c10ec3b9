"""Times the two sides of a comparison alternately, and formats one line of the benchmark's table."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

PLANS = Path(__file__).parent
_TOLERANCE = 1e-9
# A child process inherits its parent's peak memory. So a small launcher starts the work and measures it.
_MEASURING = """
import os, sys, time
started = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawn(sys.executable, [sys.executable, *sys.argv[1:]], os.environ), 0)
print(time.perf_counter() - started, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
sys.exit(os.waitstatus_to_exitcode(status))
"""


@dataclass(frozen=True)
class Line:
    work: str
    ours: str
    against: str
    ratio: float
    at_most: float | None = None
    at_least: float | None = None
    difference: float | None = None  # between the two sides' totals, relative

    def __str__(self) -> str:
        bound = f"≤ {self.at_most:g}" if self.at_most else f"≥ {self.at_least:g}" if self.at_least else ""
        missed = self.ratio > (self.at_most or np.inf) or self.ratio < (self.at_least or 0)
        agree = "" if self.difference is None else f"{self.difference:.0e}"
        ratio = f"{self.ratio:,.{2 if self.ratio < 10 else 0}f}"
        return (
            f"| {self.work} | {self.ours} | {self.against} | {ratio} | "
            f"{bound}{' missed' * missed} | {agree} |"
        )


HEADER = "| Work | Engine | Against | Ratio | Target | Totals differ by |\n|---|---|---|---|---|---|"


@dataclass(frozen=True)
class Process:
    seconds: float
    peak_bytes: int
    log: str


def python(*arguments: object, env: Mapping[str, str] | None = None) -> Process:
    command = [sys.executable, "-S", "-c", _MEASURING, *map(str, arguments)]
    done = subprocess.run(
        command, capture_output=True, text=True, env={**os.environ, **(env or {})}, check=False
    )
    if done.returncode:
        raise RuntimeError(done.stderr)
    seconds, peak = done.stdout.split()[-2:]
    return Process(float(seconds), int(peak), done.stderr)


def timed(work: Callable[[], Any]) -> Callable[[], float]:
    def seconds() -> float:
        started = time.perf_counter()
        work()
        return time.perf_counter() - started

    return seconds


def in_turn(
    first: Callable[[], float], second: Callable[[], float], rounds: int
) -> tuple[float, float, float]:
    """Times both in turn. Returns each side's median seconds, and the median of first ÷ second."""
    pairs = [(first(), second()) for _ in range(rounds)]
    a, b = zip(*pairs, strict=True)
    return statistics.median(a), statistics.median(b), statistics.median(x / y for x, y in pairs)


def difference(ours: Any, theirs: Any, tolerance: float = _TOLERANCE) -> float:
    """Returns the largest relative difference between the sides' totals. Raises if it is too large."""
    largest = float(np.abs(np.sum(ours, axis=-1) / np.sum(theirs, axis=-1) - 1).max())
    if not largest <= tolerance:
        raise AssertionError(f"the totals differ by {largest:.1e}")
    return largest
