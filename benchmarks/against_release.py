"""The general sum against that of an earlier release, which is taken from this clone's history."""

import functools
import shutil
import subprocess
import tomllib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks import measure
from benchmarks.measure import PLANS, Line
from benchmarks.real_plans import RealRuns

RELEASE = "8c112f0"
_ROUNDS = 3
_TOLERANCE = 2e-3  # that release cut the years of members between birthdays in fewer places


def unpacked(folder: Path) -> Path:
    archive = folder / f"{RELEASE}.zip"
    subprocess.run(["git", "archive", "--output", archive, RELEASE], cwd=PLANS.parent, check=True)
    shutil.unpack_archive(archive, folder / RELEASE)
    return folder / RELEASE


def _seconds(sources: Path, members: Path, plan: Path, totals: list[list[float]]) -> float:
    """Returns the seconds that the sum took in one run, and adds that run's totals to the list."""
    log = measure.python("-P", PLANS / "sum_alone.py", members, plan, env={"PYTHONPATH": str(sources)}).log
    seconds, *figures = map(float, log.splitlines()[-1].split())
    totals.append(figures)
    return seconds


def lines(real: RealRuns, size: int) -> Iterator[Line]:
    trees = unpacked(real.runs.folder), PLANS.parent
    work = []
    for name in ("final-pay", "severance", "tiers"):
        # That release cannot read today's templates, but today's engine must read its templates.
        settings = tomllib.loads((trees[0] / "valuation" / "templates" / f"{name}.toml").read_text("utf-8"))
        work.append((f"its template `{name}`", real.census(name, size), real.saved(name, settings, size), 3))
    for name in ("one_pension", "four_benefits"):
        work.append((name.replace("_", " "), real.runs.census(size), PLANS / f"{name}.toml", 1))
    for name, members, plan, target in work:
        totals: list[list[float]] = []
        sides = [functools.partial(_seconds, tree, members, plan, totals) for tree in trees]
        theirs, ours, ratio = measure.in_turn(sides[0], sides[1], _ROUNDS)
        yield Line(
            f"The sum alone, {name}",
            f"{ours / size * 1e9:,.0f} ns a member",
            f"commit {RELEASE}, {theirs / size * 1e9:,.0f} ns",
            ratio,
            at_least=target,
            difference=measure.difference(np.c_[totals[0]], np.c_[totals[1]], _TOLERANCE),
        )
