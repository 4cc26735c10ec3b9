"""Why each member's liability moved between two runs.

The earlier members are valued by today's engine, and rolled forward as the old basis expected. The new
census is then valued at the new date, changing one thing at a time: with expected pay, with actual pay, on
the new assumptions, and under the new plan. Each step is one line, and `other` is what remains.
"""

import dataclasses
import functools
import operator
from typing import Any

import numpy as np
import polars as pl

from inputs.census import own_columns
from inputs.errors import Warnings
from inputs.files import dates
from inputs.settings.settings_file import Config
from kernels.arrays import Floats
from kernels.basis import layout
from kernels.basis.layout import PAST
from valuation.basis import interest
from valuation.batch import memory
from valuation.commands import basis_steps, read_differently, revaluing
from valuation.commands.revaluing import Columns, Rates
from valuation.commands.stored import Stored
from valuation.pricing import census_fit
from valuation.pricing.period import Period


def _rates(stored: Stored) -> Rates:
    return stored.json("run.json").get("pooled_rates", {}) if stored.is_current else None


def _status_codes(census: pl.DataFrame) -> Any:
    return census["status"].to_physical().cast(pl.Int8).to_numpy()


def _heads(census: pl.DataFrame) -> Floats:
    return (
        census["count"].fill_null(1.0).to_numpy()
        if "count" in census.columns
        else np.broadcast_to(1.0, len(census))
    )


def _places(ids: pl.Series, among: pl.Series) -> Any:
    """The row of each id among the others, or -1."""
    if ids.equals(among):
        return np.arange(len(ids), dtype=np.int32)
    numbered = among.to_frame().with_row_index()
    return (
        ids.to_frame()
        .join(numbered, ids.name, "left", maintain_order="left")["index"]
        .cast(pl.Int32)
        .fill_null(-1)
        .to_numpy()
    )


def _picked(values: Any, places: Any, otherwise: Any) -> Any:
    return (
        np.where(places >= 0, values[places], otherwise) if len(values) else np.full(len(places), otherwise)
    )


def _carried(
    old: Config, new: Config, opening: pl.DataFrame, later: pl.DataFrame, years: float
) -> pl.DataFrame:
    """The old basis may read columns that the new run did not keep. Members keep their old values."""
    read_then, read_now = (census_fit.columns_used(config).names for config in (old, new))
    names = {"spouse_age", "married", "birth_date", *read_then}
    names |= {own_columns.key_of(name) for name in read_then if name not in read_now}
    kept = opening.select(name for name in opening.columns if name in names and name not in later.columns)
    return kept.with_columns(pl.selectors.by_name("spouse_age", require_all=False) + years)


@dataclasses.dataclass(frozen=True)
class ByMember:
    """The later run's members, and then those who have left."""

    ids: pl.Series
    old_row: Any  # in the earlier run, or -1
    old_status: Any  # -1 for none
    new_status: Any
    heads: Floats
    lines: Columns
    interest_on_normal_cost: Floats
    demographic: Floats | None  # the part of `assumptions`
    joiners_service: tuple[Any, Floats]  # their rows, and what they earned in the period
    rate: float  # the single discount rate at the start
    extra_growth: float  # of the single discount rate over the curve, in the period


def _at_work_only(census: pl.DataFrame) -> pl.DataFrame:
    return census.with_columns(pension=0.0, **{"stored al": 0.0})


def _in_whole_years(census: pl.DataFrame, years: float) -> bool:
    ages = census["age"].filter(census["status"] == "active")
    return years.is_integer() and bool((ages == ages.floor()).all())


def _warn(
    old: Config, opening: pl.DataFrame, rolled: revaluing.Opening, years: float, warnings: Warnings
) -> None:
    if (
        {*old.settings.assumptions.exit_timings} != {"mid_year"}
        and years
        and not _in_whole_years(opening, years)
    ):
        warnings.add(
            "With exit_timing at the start or end, each valuation moves the exits of the rest of a year of "
            "age to one day, so `other` shows a gain or loss even if all went as assumed. mid_year does not."
        )
    if rolled.rises_unknown and years % 1:
        warnings.add(
            "Pensions in payment are taken to rise a year after each valuation date, so part of a year "
            "shows a gain or loss in `other`. Set plan.pension_increase_on, or give the census a "
            "pension_start_date."
        )


def by_member(
    before: Stored,
    after: Stored,
    old: Config,
    new: Config,
    years: float,
    warnings: Warnings,
    in_part: bool = False,
) -> ByMember:
    """`in_part` says that the plans are some of the stored ones' benefits for active members."""
    borrowed = read_differently.borrowed(before, after)
    later = after.census(["member_id", "status", "pension_start_date", *borrowed])
    stays = _places(before.census(["member_id"])["member_id"], later["member_id"])
    opening = _at_work_only(before.census()) if in_part else before.census()
    opening = opening.with_columns(
        later[name].gather(pl.Series(stays).replace(-1, None)) for name in borrowed
    )
    new_status = _status_codes(later)
    dated = (
        later["pension_start_date"].is_not_null().to_numpy()
        if "pension_start_date" in later.columns
        else np.zeros(len(later), bool)
    )
    months = float(
        dates.months_since(pl.Series([old.settings.valuation_date]), new.settings.valuation_date)[0]
    )
    period = Period(
        years, months, _picked(new_status, stays, -1) != layout.ACTIVE, _picked(dated, stays, False)
    )
    del later
    rolled = revaluing.opening_of(opening, old, _rates(before), period)
    memory.release_freed_memory()
    later = _at_work_only(after.census()) if in_part else after.census()
    if not in_part:
        _warn(old, opening, rolled, years, warnings)
    left, earlier = np.flatnonzero(stays < 0), np.full(len(later), -1, np.int32)
    earlier[stays[stays >= 0]] = np.flatnonzero(stays >= 0)
    source, nobody = np.r_[earlier, left], np.zeros(len(left))
    ids, heads = (
        pl.concat([later["member_id"], opening["member_id"].gather(left)]),
        np.r_[_heads(later), _heads(opening)[left]],
    )
    old_status, new_status = (
        _picked(_status_codes(opening), source, -1),
        np.r_[new_status, np.full(len(left), -1, np.int8)],
    )
    lines = {"opening": _picked(opening["stored al"].to_numpy(), source, 0.0)}
    if (carried := _carried(old, new, opening, later, years)).width:
        later = later.hstack(carried.select(pl.all().gather(pl.Series(earlier).replace(-1, None))))
    del opening, carried

    stored, new_rates = later["stored al"].to_numpy(), _rates(after)
    closing = stored
    if in_part or not after.is_current:
        closing, new_rates = revaluing.liabilities(later, new, None, stored)
    if in_part:
        stored, lines["opening"] = closing, _picked(rolled.columns["al"], source, 0.0)
    joining = np.flatnonzero(earlier < 0)
    service = later["service"].gather(joining).to_numpy()
    this_period = np.where(
        new_status[joining] == layout.ACTIVE, np.minimum(years / np.maximum(service, 1e-12), 1.0), 0.0
    )
    salary = _picked(rolled.columns.pop("salary"), earlier, np.nan)
    steps = basis_steps.steps(old, new, later, closing, salary, rolled.pooled_rates, new_rates)
    del later, salary

    def expected(name: str) -> Floats:
        return _picked(rolled.columns.pop(name), source, 0.0)

    growth, al = 1.0 / float(interest.discount_at(rolled.discount, years)), expected("al")
    nc, paid = expected("normal_cost"), expected("payments")
    on_nc = expected("normal_cost_value") * growth - nc
    lines |= {
        "correction": al - lines["opening"] + np.r_[stored - closing, nobody],
        "interest": al * (growth - 1) + on_nc + paid - expected("payments_value") * growth,
        "normal_cost": nc,
        "benefit_payments": 0.0 - paid,
    }
    joined, gone = old_status < 0, new_status < 0
    changed = (old_status != new_status) & ~joined & ~gone
    for name in list(steps):
        lines[name] = np.where(
            joined | (changed & (name == "pay_experience")), 0.0, np.r_[steps.pop(name), nobody]
        )
    demographic = lines.pop("demographic", None)
    remainder = np.r_[stored, nobody] - functools.reduce(operator.add, lines.values())
    cases = {
        "joiners": joined,
        "leavers": gone,
        "status_changes": changed,
        "other": ~(joined | gone | changed),
    }
    lines |= {name: np.where(case, remainder, 0.0) for name, case in cases.items()}
    lines["closing"] = np.r_[stored, nobody]
    along_curve = growth ** (1 / years) if years > 1 else 1.0 / rolled.discount[PAST]
    rate = along_curve - 1.0 if rolled.single_rate is None else rolled.single_rate
    extra_growth = 0.0 if rolled.single_rate is None else (1 + rate) ** years - growth
    earned = (joining, stored[joining] * this_period)
    return ByMember(
        ids,
        source,
        old_status,
        new_status,
        heads,
        lines,
        on_nc,
        demographic,
        earned,
        float(rate),
        extra_growth,
    )
