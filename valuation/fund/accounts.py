"""A run's figures under IAS 19 and PSAK 219."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl
from polars.selectors import by_name

from inputs.errors import InputError, shown, suggestion
from inputs.settings.sections import Settings
from kernels.arrays import Floats
from kernels.basis.layout import PAST
from valuation.basis import interest
from valuation.basis.programmes import PlanPart
from valuation.batch import result_names
from valuation.batch.totals import FOR_ACCOUNTS
from valuation.pricing.model import Model

Row = tuple[str, str, float]
_SCHEMA = pl.Schema({"section": pl.String, "item": pl.String, "value": pl.Float64})
_NEWTON_STEPS = 30
_MATURITIES = (
    (0, 1, "within 1 year"),
    (1, 2, "1 to 2 years"),
    (2, 5, "2 to 5 years"),
    (5, 10, "5 to 10 years"),
    (10, 999, "after 10 years"),
)


def single_rate(discount: Floats, cash_flows: pl.DataFrame) -> float:
    """Returns the one discount rate at which the payments for past service are worth the obligation."""
    by_year = cash_flows.group_by("year").agg(
        pl.col("past_service_amount", "past_service_present_value").sum()
    )
    year, amount, value = by_year.filter(pl.col("past_service_amount") > 0).sort("year").to_numpy().T
    if (discount == discount[0]).all() or not len(year):
        return float(1.0 / discount[PAST] - 1.0)
    # Each year's mean time of payment, read back from how much it was discounted.
    opening, force = interest.discount_at(discount, year), -np.log(discount[PAST + year.astype(int)])
    within = np.divide(
        np.log(amount * opening / value), force, out=np.full(len(year), 0.5), where=np.abs(force) > 1e-6
    )
    time, guess = year + np.clip(within, 0.0, 1.0), 0.0
    for _ in range(_NEWTON_STEPS):
        worth = amount * np.exp(-guess * time)
        if not (worth @ time):
            return float(1.0 / discount[PAST] - 1.0)
        guess += np.log(worth.sum() / value.sum()) * worth.sum() / (worth @ time)
    return float(np.expm1(guess))


def _members(summary: pl.DataFrame) -> list[Row]:
    active, others = summary.filter(status="active"), summary.filter(pl.col("status") != "active")
    heads = float(active[FOR_ACCOUNTS + "members"].sum())
    means = {
        name: float(active[FOR_ACCOUNTS + name].sum()) / heads if heads else 0.0
        for name in ("age", "service")
    }
    return [
        ("members", "active members", heads),
        ("members", "yearly pay", float(active["salary"].sum())),
        ("members", "mean age", means["age"]),
        ("members", "mean service", means["service"]),
        ("members", "other members", float(others[FOR_ACCOUNTS + "members"].sum())),
    ]


def _rows(
    model: Model,
    summary: pl.DataFrame,
    cash_flows: pl.DataFrame,
    rate: float,
    share: float,
    unrecognised: float,
) -> list[Row]:
    """Returns the lines of `ias19` for the members in `summary`.

    These members have `share` of the plan's assets, contributions and asset ceiling.
    """

    def total(column: pl.Series) -> float:
        return float(column.to_numpy().sum())

    growth, obligation, nc = 1.0 + rate, total(summary["al"]), total(summary["nc"])
    al_times_duration = total(summary["duration"] * summary["al"])
    rows = [
        ("obligation", "defined benefit obligation", obligation),
        ("obligation", "duration in years", al_times_duration / obligation if obligation else 0.0),
        *[("obligation", "single equivalent discount rate, %", 100 * rate)]
        * (not model.engine.basis.rules.level_interest),
        ("coming year", "service cost", nc * growth),
    ]
    employers_cost = total(summary["employer_nc"]) * growth if model.contributes else nc * growth
    paid, paid_value = (total(cash_flows.filter(year=0)[name]) for name in ("amount", "present_value"))
    closing = (obligation + nc) * growth - paid_value / model.engine.discount[PAST]
    interest_cost = closing - obligation - nc * growth + paid
    # Until the year's contributions and payments are known, the assets are taken to stand still.
    income, on_ceiling = rate * share * (model.settings.funding.assets or 0.0), rate * share * unrecognised
    rows += [
        ("coming year", "interest cost", interest_cost),
        ("coming year", "expected benefit payments", paid),
        ("coming year", "expected closing obligation", closing),
        *[("coming year", "interest income on assets", income)] * (model.settings.funding.assets is not None),
        *[("coming year", "interest on the asset ceiling", on_ceiling)]
        * (model.settings.accounting.asset_ceiling is not None),
        ("coming year", "expected cost", employers_cost + interest_cost - income + on_ceiling),
    ]
    if model.contributes:
        rows.append(("coming year", "service cost less member contributions", employers_cost))
    if (contributions := model.settings.accounting.next_contributions) is not None:
        rows.append(("coming year", "expected employer contributions", share * contributions))
    rows += [
        ("sensitivity", name, total(summary[f"{FOR_ACCOUNTS}scenario {name}"]))
        for name in model.scenario_names
    ]
    for first, stop, name in _MATURITIES:
        due = cash_flows.filter(pl.col("year").is_between(first, stop, closed="left"))
        rows.append(("maturity", name, total(due["past_service_amount"])))
    return rows + _members(summary)


def ias19(
    model: Model, summary: pl.DataFrame, cash_flows: pl.DataFrame, rate: float, unrecognised: float
) -> pl.DataFrame:
    """Returns ias19.parquet: the obligation, the coming year's costs, sensitivities and maturities.

    The coming year's costs are stated at its end, as in the example to paragraph 68 of the standard. `rate`
    is the plan's single discount rate, and `unrecognised` is the effect of the asset ceiling.
    """
    return pl.DataFrame(_rows(model, summary, cash_flows, rate, 1.0, unrecognised), _SCHEMA, orient="row")


def ias19_programmes(al: Mapping[PlanPart, float], nc: Mapping[PlanPart, float], rate: float) -> pl.DataFrame:
    """Returns each programme's obligation, and its service cost at the end of the coming year."""
    figures = (
        ("obligation", "defined benefit obligation", al, 1.0),
        ("coming year", "service cost", nc, 1 + rate),
    )
    rows = [
        (name, section, item, growth * sum(amounts[part] for part in amounts if part.programme == name))
        for name in dict.fromkeys(part.programme for part in al)
        for section, item, amounts, growth in figures
    ]
    return pl.DataFrame(rows, pl.Schema([("programme", pl.String()), *_SCHEMA.items()]), orient="row")


def ias19_groups(
    model: Model,
    summary: pl.DataFrame,
    flows: Mapping[Any, pl.DataFrame] | None,
    rate: float,
    unrecognised: float,
) -> pl.DataFrame:
    """Returns the lines of `ias19` for each group, or no rows if there are too many groups.

    `flows` has each group's cash flows, or is None if there are too many groups. Every group uses the whole
    plan's single rate, so that the groups add up to the plan.
    """
    names = model.settings.output.group_by
    frames = [labelled(summary.select(by_name(names)).clear(), pl.DataFrame(schema=_SCHEMA))]
    groups = summary.partition_by(by_name(names), as_dict=True) if flows is not None else {}
    shares = shares_by(
        model.settings, "assets", [*groups], np.array([group["al"].sum() for group in groups.values()], float)
    )
    for (key, group), share in zip(groups.items(), shares, strict=True):
        rows = _rows(model, group, (flows or {})[key], rate, float(share), unrecognised)
        frames.append(labelled(group.select(by_name(names))[0], pl.DataFrame(rows, _SCHEMA, orient="row")))
    return pl.concat(frames)


def labelled(key: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
    """Returns `rows` once for each group in `key`, with the group's columns in front.

    A group column that has the name of a result column gets a prefix.
    """
    result_columns = (*rows.columns, "opening_date")  # which `compare` adds
    key = key.rename(lambda name: result_names.of_group(name, result_columns))
    return key.join(rows, how="cross", maintain_order="left_right")


def shares_of(weights: Floats) -> Floats:
    """Returns each weight's share of the total, or equal shares if no weight is positive.

    A negative weight counts as 0.
    """
    weights = np.maximum(weights, 0.0)
    return weights / weights.sum() if weights.sum() else np.full(len(weights), 1 / max(len(weights), 1))


def group_name(key: Sequence[Any]) -> str:
    """Returns a group's values as one text, as `accounting.by_group` and the report write them."""
    return " / ".join("" if value is None else str(value) for value in key)


def shares_by(settings: Settings, amount: str, keys: Sequence[tuple[Any, ...]], otherwise: Floats) -> Floats:
    """Returns each group's share of the amount that has this name in `accounting.by_group`.

    If the settings do not give that amount by group, the shares follow the weights in `otherwise`.
    """
    by_group: dict[str, float] = settings.accounting.by_group.get(amount, {})  # type: ignore[call-overload]
    names = [*map(group_name, keys)]
    for name in by_group.keys() - names if keys else ():
        raise InputError(
            f"accounting.by_group.{amount}: there is no group {shown(name)}. {suggestion(name, names)}"
        )
    return shares_of(
        np.array([by_group.get(name, 0.0) for name in names]) if by_group and keys else otherwise
    )


def ceiling_effect(settings: Settings, obligation: float) -> float:
    """Returns the part of the surplus that is above the asset ceiling, and so is not recognised.

    `obligation` is that of the funded programme.
    """
    ceiling = settings.accounting.asset_ceiling
    return 0.0 if ceiling is None else max((settings.funding.assets or 0.0) - obligation - ceiling, 0.0)
