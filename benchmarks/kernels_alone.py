"""The kernels on arrays in memory, batch by batch on a thread pool, as a run calls them.

A target is set against the form that a tool's users usually write, but JAX's is set against its best form.
"""

import functools
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from benchmarks import baselines, measure, peers, projections
from benchmarks.baselines import Columns
from benchmarks.measure import Line
from inputs.settings import settings_file
from kernels import arrays
from kernels.basis import layout
from valuation.basis.forms import CensusShape
from valuation.batch.executors import usable_cores
from valuation.batch.passes import BATCH_ROWS
from valuation.pricing import lives
from valuation.pricing.cost_methods import Valued
from valuation.pricing.lives import Members
from valuation.pricing.model import Model

_ROUNDS = 15


def _members(size: int) -> Columns:
    random = np.random.default_rng(0)
    age = random.integers(22, baselines.RETIRES, size)
    sex = (random.random(size) > 0.55).astype(np.int8)
    return Columns(sex, age, random.random(size) * (age - 20), random.lognormal(np.log(7e7), 0.4, size))


class Kernels:
    def __init__(self, plan: str, members: Columns, threads: int, pairs: bool = False) -> None:
        """With `pairs`, neighbouring rows are pensioners in a joint status, each paid 1 a year."""
        self._model, self._pool = (
            Model(settings_file.load(measure.PLANS / plan), CensusShape(rows=len(members.age))),
            ThreadPoolExecutor(threads),
        )
        parts = (
            members.part(slice(first, first + BATCH_ROWS)) for first in range(0, len(members.age), BATCH_ROWS)
        )
        self._batches = [self._batch(part, pairs) for part in parts]

    def _batch(self, part: Columns, pairs: bool) -> Members:
        ones, status = np.ones(len(part.age)), layout.PENSIONER if pairs else layout.ACTIVE
        values = part._asdict() | {"age": part.age.astype(float), "pension": ones}
        members = lives.made_up_members(self._model, status, part.sex, 0, values)
        if not pairs:
            return members
        partners = arrays.zeros(layout.Partner, len(ones))
        partners.status, partners.sex, partners.age = status, part.sex, part.age
        first = np.arange(len(ones), dtype=np.uint32) ^ 1
        return members.replaced(first_partner=first, partner_count=ones.astype(np.int8), partners=partners)

    def _value(self, members: Members) -> list[Any]:
        valued = Valued(self._model.engine, members, "puc")
        cost = valued.cost("puc", {})
        return [valued.pvfb[0], cost.nc[0], cost.al[0]]

    def run(self) -> None:
        for _ in self._pool.map(self._value, self._batches):
            pass

    def results(self) -> Any:
        return np.hstack(list(self._pool.map(self._value, self._batches)))


def _against(
    work: str, kernels: Kernels, members: Columns, name: str, baseline: Any, sample: int, target: float | None
) -> Line:
    size, sampled = len(members.age), members.part(slice(sample))
    sample = len(sampled.age)
    alike = sampled.service >= baselines.VESTS
    difference = measure.difference(
        kernels.results()[:, :sample][:, alike], np.array(baseline(sampled))[:, alike]
    )
    theirs, ours, ratio = measure.in_turn(
        measure.timed(lambda: baseline(sampled)), measure.timed(kernels.run), _ROUNDS
    )
    against = f"{name}, {theirs / sample * 1e9:,.1f} ns" + f" (sample of {sample:,})" * (sample < size)
    return Line(
        work,
        f"{ours / size * 1e9:.1f} ns a member",
        against,
        ratio * size / sample,
        at_least=target,
        difference=difference,
    )


def _joint_pairs(members: Columns, sample: int) -> Line:
    """Times joint-life annuities. Each round has a new engine, so no annuity is reused from the last."""
    members = members._replace(age=members.age + 34)
    size, sampled, baseline = (
        len(members.age) // 2,
        members.part(slice(2 * sample)),
        baselines.life_actuary_pairs(),
    )

    def cold() -> Kernels:
        return Kernels("one_pension.toml", members, usable_cores(), pairs=True)

    difference = measure.difference(cold().results()[0, : 2 * sample : 2], baseline(sampled))
    theirs, ours, ratio = measure.in_turn(
        measure.timed(lambda: baseline(sampled)), lambda: measure.timed(cold().run)(), 5
    )
    against = f"lifeActuary, {theirs / sample * 1e9:,.0f} ns (sample of {sample:,})"
    return Line(
        "Kernels, joint pairs",
        f"{ours / size * 1e9:.0f} ns a pair",
        against,
        ratio * size / sample,
        at_least=100,
        difference=difference,
    )


def _threads(name: str, plan: str, members: Columns) -> Line:
    one, two = (Kernels(plan, members, threads) for threads in (1, 2))
    difference = measure.difference(one.results(), two.results())
    single, double, ratio = measure.in_turn(measure.timed(one.run), measure.timed(two.run), _ROUNDS)
    each = 1e9 / len(members.age)
    figures = f"{double * each:.1f} ns a member", f"one thread, {single * each:.1f} ns"
    return Line(f"Kernels on two threads, {name}", *figures, ratio, at_least=1.7, difference=difference)


def _what_the_machine_gives() -> Line:
    """Times plain NumPy on one thread and on two, to show the best gain that this machine allows.

    Virtual cores may share one physical core, and then no vector arithmetic can scale.
    """

    def arithmetic(_task: int) -> None:
        values = np.full(60_000, 0.5)
        for _ in range(100):
            np.exp(values)

    def on(threads: int) -> None:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(arithmetic, range(40)))

    single, double, ratio = measure.in_turn(
        measure.timed(lambda: on(1)), measure.timed(lambda: on(2)), _ROUNDS
    )
    return Line(
        "Control: NumPy's exp on two threads", f"{double:.2f} s", f"one thread, {single:.2f} s", ratio
    )


def lines(size: int) -> Iterator[Line]:
    members, fewer, tuned = _members(size), _members(size // 5), "the same, tuned to the cache"
    against = functools.partial(
        _against, "Kernels, one pension", Kernels("one_pension.toml", members, usable_cores()), members
    )
    yield against("pyliferisk loop", baselines.pyliferisk_loop(), size // 50, 50)
    yield against("vectorised NumPy", baselines.numpy_one_pension(), size, 1.5)
    yield against(tuned, baselines.numpy_one_pension(in_cache=True), size, None)
    against = functools.partial(
        _against, "Kernels, four benefits", Kernels("four_benefits.toml", members, usable_cores()), members
    )
    yield against("NumPy members by years", baselines.numpy_by_years(), size // 10, 10)
    yield against(tuned, baselines.numpy_by_years(in_cache=True), size // 10, None)
    yield against("JAX, year by year", projections.jax_scan(), size // 10, None)
    yield against("JAX in its best form", peers.jax_four_benefits(), size // 10, 1)
    yield against("heavylight, year by year", projections.heavylight_model(), size // 10, 25)
    yield against("heavylight in its best form", peers.heavylight_four_benefits(), size // 10, None)
    yield _joint_pairs(fewer, min(size // 500, 2000))
    yield _threads("one pension", "one_pension.toml", members)
    yield _threads("four benefits", "four_benefits.toml", members)
    yield _what_the_machine_gives()
