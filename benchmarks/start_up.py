"""How long a small run takes when it must compile everything, only its plan, or nothing."""

import functools
import itertools
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks import baselines, measure
from benchmarks.measure import PLANS, Line, Process
from benchmarks.real_plans import RealRuns, Settings, template
from inputs import limits
from valuation.pricing.programs import VECTORS_FROM

_MEMBERS, _ROUNDS = 5000, 3


def _imports() -> float:
    return measure.python("-c", "import numba, polars, pyarrow").seconds


def _against_imports(work: str, side: Callable[[], float], target: float, rounds: int = _ROUNDS) -> Line:
    ours, theirs, ratio = measure.in_turn(side, _imports, rounds)
    against = f"importing Numba, Polars and PyArrow, {theirs:.2f} s"
    return Line(f"{_MEMBERS:,} members, {work}", f"{ours:.2f} s", against, ratio, target)


def _at_the_limits() -> Settings:
    """Returns `final-pay` with as many benefits, scenarios and instalments as are allowed."""
    settings = template("final-pay")
    plan, many = settings["plan"], limits.PAYMENTS_PER_YEAR
    plan["benefits"] = [
        benefit | {"name": f"benefit {turn}", "amount": f"{1 + turn / 100} * ({benefit['amount']})"}
        for turn, benefit in zip(range(limits.BENEFITS), itertools.cycle(plan["benefits"]))
    ]
    plan["payments_per_year"] = settings["funding"]["payments_per_year"] = many
    changes = (
        ("interest_change", 0),
        ("salary_growth_change", 0),
        ("mortality_multiplier", 1),
        ("withdrawal_multiplier", 1),
    )
    settings["scenarios"] = [
        {"name": f"scenario {turn}", key: usual + (turn + 1) / 5000}
        for turn, (key, usual) in zip(range(limits.SCENARIOS), itertools.cycle(changes))
    ]
    return settings


def lines(real: RealRuns) -> Iterator[Line]:
    runs, cache = real.runs, real.runs.folder / "cache"
    simple = runs.census(_MEMBERS), PLANS / "one_pension.toml"

    def run(members: Path, plan: Path, compiles: bool) -> Process:
        process = runs.engine(members, plan, env={"NUMBA_CACHE_DIR": str(cache)})
        if ("Compiling" in process.log) != compiles:
            raise AssertionError(f"the run of {plan.name} was {'not ' * compiles}compiling")
        return process

    def first_ever() -> float:
        shutil.rmtree(cache, ignore_errors=True)
        return run(*simple, True).seconds

    def new_shape(members: Path, plan: Path) -> Process:
        # A plan's kernels are named by the function, how it is compiled and the shape; the others are not.
        for kernel in cache.glob("valuation/*-*-*.kernel"):
            kernel.unlink()
        return run(members, plan, True)

    def new_seconds(members: Path, plan: Path) -> float:
        return new_shape(members, plan).seconds

    yield _against_imports("the first run ever", first_ever, 25)
    yield _against_imports("warm cache", lambda: run(*simple, False).seconds, 1.5, 3 * _ROUNDS)
    runs.difference(baselines.numpy_one_pension())
    for name, target in (("severance", 5), ("tiers", 5), ("final-pay", 12)):
        files = real.census(name, _MEMBERS), real.saved(name, template(name), _MEMBERS)
        new_shape(*files)
        yield _against_imports(f"`{name}` as a new shape", functools.partial(new_seconds, *files), target)
    changed = template("final-pay")
    changed["assumptions"]["interest"] += 0.005
    plan = real.saved("changed", changed, _MEMBERS)
    yield _against_imports("`final-pay` with a changed rate", lambda: run(files[0], plan, False).seconds, 0)

    # The fewest members for whom vectors are compiled.
    largest = new_shape(
        real.census("final-pay", VECTORS_FROM), real.saved("largest", _at_the_limits(), VECTORS_FROM)
    )
    work = f"{VECTORS_FROM:,} members, a new shape at the limits of benefits, scenarios and instalments"
    yield Line(work, f"{largest.seconds:.1f} s", "one minute", largest.seconds / 60, 1)
    yield Line(
        "Peak memory, the same", f"{largest.peak_bytes / 1e9:.2f} GB", "2 GB", largest.peak_bytes / 2e9, 1
    )
