"""One member's valuation, exit by exit, read from the kernels that gave the result."""

import functools
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import polars as pl

from inputs.census.reader import Batch, Census
from inputs.census.sources import CensusSource
from inputs.errors import InputError, shown
from inputs.settings import settings_file
from inputs.settings.settings_file import ConfigSource
from kernels import keys, layout, profiles
from outputs.publish import FolderError
from valuation.basis import resolve
from valuation.batch.passes import BATCH_ROWS
from valuation.commands import opening
from valuation.pricing import engine
from valuation.pricing.cost_methods import UNIT_CREDIT, Valued, ratio, total
from valuation.pricing.lives import Members

_LABELS = {"member_id": pl.String, "benefit": pl.String, "exit": pl.String, "year": pl.Int64}
FACTORS = ("age", "pay", "in_service", "chance", "amount", "annuity", "discount")
PARTS = ("present_value", "past", "this_year", "future")
_SCHEMA = _LABELS | dict.fromkeys(FACTORS + PARTS, pl.Float64)


def _blended_factors(valued: Valued, steps: int) -> np.ndarray:
    """By (slot × cause, quantity, years before the last exit): in service, chance, × discount, × form."""
    words, profile, weight = valued.engine.blends(valued.members.lives)
    factors = engine.factors(valued.engine.basis, words, steps)
    blended, shares = np.zeros((factors.shape[1], 4, steps)), np.zeros(steps)
    for place, share in zip(profile[:, 0], weight[:, 0], strict=True):
        if share:
            status, _, age, retirement_age, _ = keys.unpack_life(int(words[place, keys.MEMBER]))
            last = max(retirement_age - age, 0) if status == layout.ACTIVE else 0
            own = factors[place, :, :, last::-1].copy()
            own[:, profiles.EXIT_CHANCE :] = np.cumprod(own[:, profiles.EXIT_CHANCE :], axis=1)
            blended[:, :, : last + 1] += share * own
            shares[: last + 1] += share
    # Only the younger profiles have the current year of age, in which the member is in service for certain.
    blended[:, profiles.STAYING] = ratio(blended[:, profiles.STAYING], shares)
    return blended


def _rows(
    member_id: str, valued: Valued, pooled_rates: Mapping[str, float], names: list[str]
) -> pl.DataFrame:
    members: Members = valued.members
    lives, unit_credit = members.lives, valued.method in UNIT_CREDIT
    active, heads = lives.status[0] == layout.ACTIVE, members.scaled(np.ones(1))[0]
    steps = max(int(lives.retirement_age[0]) - int(lives.age[0]), 0) * active + 1
    trace = valued.engine.sums(lives, 2 * unit_credit, valued.method == "tuc", trace=True).trace[0]
    blended = _blended_factors(valued, steps)
    cost = valued.cost(valued.method, pooled_rates)
    past_share, year_share = (ratio(part, valued.pvfb)[:, 0] for part in (cost.al, cost.nc))
    rows: list[tuple[object, ...]] = []
    for step in reversed(range(min(steps, trace.shape[1]))):
        for pair in np.flatnonzero(blended[:, profiles.EXIT_CHANCE, step]).tolist():
            slot, cause = divmod(pair, layout.CAUSES)
            staying, chance, discounted, weight = blended[pair, :, step]
            amount, earned, earned_next, age, pay = trace[slot, step] * [heads, heads, heads, 1, heads]
            weight = weight if np.isfinite(weight) else 0.0
            value = weight * amount
            past, this_year = (
                (weight * earned, weight * (earned_next - earned))
                if unit_credit
                else (value * past_share[slot], value * year_share[slot])
            )
            if not step and active:
                pay = _last_pay(valued, pay, age)
            labels = (member_id, names[slot], resolve.EXITS[cause] if active else "none", steps - 1 - step)
            rows.append(
                (
                    *labels,
                    age,
                    pay,
                    staying,
                    chance,
                    amount,
                    weight / discounted,
                    discounted / chance,
                    value,
                    past,
                    this_year,
                    value - past - this_year,
                )
            )
    al, nc = (total(np.where(valued.pvfb == 0, part, 0.0))[0] * heads for part in (cost.al, cost.nc))
    if not unit_credit and (al or nc):
        rows.append((member_id, "unallocated", "none", 0, lives.age[0], *[0.0] * 7, al, nc, -al - nc))
    return pl.DataFrame(rows, _SCHEMA, orient="row")


def _last_pay(valued: Valued, pay: float, age: float) -> float:
    """At the last exit the pay that matters is that of the year just ended."""
    columns = valued.engine.basis.pay[valued.members.lives.sex[0]]
    return float(
        pay
        / columns[layout.PAY_INDEX, int(age)]
        * np.interp(age, np.arange(columns.shape[1]), columns[layout.FINAL_PAY])
    )


def _explained(
    wanted: list[str], names: list[str], batch: Batch, valued: Valued, pooled_rates: Mapping[str, float]
) -> pl.DataFrame:
    ids = batch.identities["member_id"]
    frames = [
        _rows(
            ids[row],
            Valued(valued.engine, valued.members.take(np.array([row])), valued.method, by_slot=True),
            pooled_rates,
            names,
        )
        for row in ids.is_in(wanted).arg_true()
    ]
    return pl.concat([pl.DataFrame(schema=_SCHEMA), *frames])


def _status_of(census: Census, member: str) -> list[str]:
    """The member, and then the others of the same joint status."""

    def where(test: pl.Expr) -> pl.DataFrame:
        return pl.concat(census.identities(part).filter(test) for part in census.parts(BATCH_ROWS))

    own = where(pl.col("member_id") == member)
    if not len(own):
        raise InputError(
            f"{census.files[0].name} has no member {shown(member)}. Give a member_id as the census writes it."
        )
    status = own["joint_id"][0]
    others = [] if status is None else where(pl.col("joint_id") == status)["member_id"].drop_nulls().to_list()
    return list(dict.fromkeys([member, *others]))


def explain(
    census: CensusSource, source: ConfigSource, member: str | int, options: opening.Options
) -> pl.DataFrame:
    config = settings_file.load(source, options.date)
    config = opening.without_extras(config)
    with opening.opened(census, config, options) as passes:
        wanted = _status_of(passes.census, str(member).strip())
        passes.extra = functools.partial(_explained, wanted, passes.model.slot_names)
        rows = pl.concat(passes.run().extras)
        rejected = passes.rejects.by_row().filter(member_id=wanted[0])
        if len(rejected):
            raise InputError(
                f"{passes.census.place(rejected['row'][0])} (member {wanted[0]}): "
                f"{rejected['reason'][0]}. Correct it to explain it."
            )
    return pl.concat(rows.filter(member_id=name) for name in wanted)


def totals(rows: pl.DataFrame) -> pl.DataFrame:
    """Each life's part, under the names that it has in members.parquet."""
    sums = {
        name: pl.col(part).sum()
        for name, part in (("pvfb", "present_value"), ("al", "past"), ("nc", "this_year"))
    }
    return rows.group_by("member_id", maintain_order=True).agg(**sums)


def export(rows: pl.DataFrame, path: Path) -> None:
    from outputs import workbook

    if path.suffix.lower() != ".xlsx":
        raise InputError(f"{path} is not the name of a workbook. Give one that ends in .xlsx.")
    try:
        workbook.write(path, {"exits": rows, "totals": totals(rows)})
    except FolderError as error:
        raise InputError(str(error)) from None
