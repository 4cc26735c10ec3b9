"""Tests each assumption on the study's totals, and raises the alarm."""

from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from inputs.errors import counted
from inputs.settings.values import STATUSES
from kernels.basis import layout
from valuation.basis.rates import ASSUMED
from valuation.study import cells, intervals
from valuation.study.effects import Effects, use_of
from valuation.study.intervals import Estimate
from valuation.study.pay_rises import PayRises, mean_rise

_FIGURES = (
    "ratio",
    "ratio_low",
    "ratio_high",
    "confidence",
    "credibility",
    "suggested_multiplier",
    "al_change",
)
_SCHEMA = pl.Schema(
    {
        **dict.fromkeys(("cause", "status"), pl.String),
        **dict.fromkeys(("exposure", "actual", "expected", *_FIGURES), pl.Float64),
        **dict.fromkeys(
            ("actual_liability", "expected_liability", "liability_ratio", "without_rate"), pl.Float64
        ),
        **dict.fromkeys(("assumption", "verdict"), pl.String),
    }
)
WITHIN, OUTSIDE, ALARM, UNTESTED = "within", "outside", "alarm", "not tested"
_NOTHING = 1e-9
_FEW_UNKNOWN = 0.05  # of a status's exits
Row = Mapping[str, Any]


def _use(row: Row) -> int | None:
    return use_of(cells.CAUSES.index(row["cause"]), STATUSES.index(row["status"]))


def _estimate(row: Row, unknown: float, pay: PayRises, level: float) -> Estimate:
    if row["cause"] != "pay_rise":
        return intervals.of_exits(row["actual"], row["expected"], unknown, level)
    return intervals.of_rises(
        row["actual"], (row["expected"], pay.least, pay.most), pay.rises, pay.products, level
    )


def _is_hidden(row: Row, unknown: Mapping[str, float]) -> bool:
    """Returns whether more members left for no known reason than by this cause."""
    return row["cause"] != "pay_rise" and unknown.get(row["status"], 0.0) > row["actual"]


def summary(
    study: pl.DataFrame, pay: PayRises, effects: Effects, materiality: float, has_service_table: bool
) -> pl.DataFrame:
    """Returns a row for each cause and status, with its test. `materiality` is a share of the last al."""
    rows = study.group_by("cause", "status", maintain_order=True).agg(pl.col(cells.MEASURES).sum()).to_dicts()
    unknown = {row["status"]: row["actual"] for row in rows if row["cause"] == "unknown"}
    level = intervals.confidence(sum(_use(row) is not None and row["expected"] > _NOTHING for row in rows))
    material = materiality * abs(effects.al)
    for row in rows:
        use, row["verdict"] = _use(row), UNTESTED
        for ratio, measure in (("ratio", ""), ("liability_ratio", "_liability")):
            expected = row[f"expected{measure}"]
            row[ratio] = row[f"actual{measure}"] / expected if expected > _NOTHING else None
        if use is None:
            continue
        row["assumption"] = "service_table" if has_service_table and use < layout.CAUSES else ASSUMED[use]
        if row["ratio"] is None:
            # No multiplier can mend a rate of 0, so the liability of those who left is the measure.
            is_material = row["cause"] != "pay_rise" and row["actual_liability"] > material
            row["verdict"] = ALARM if is_material else UNTESTED
            continue
        estimate = _estimate(row, unknown.get(row["status"], 0.0), pay, level)
        change = effects.of(use, estimate.multiplier)
        row |= zip(
            _FIGURES, (*estimate[:3], level, estimate.credibility, estimate.multiplier, change), strict=True
        )
        if estimate.excludes_one:
            row["verdict"] = ALARM if abs(change) > material else OUTSIDE
        elif (estimate.low is not None or estimate.high is not None) and not _is_hidden(row, unknown):
            row["verdict"] = WITHIN
    return pl.DataFrame([[row.get(name) for name in _SCHEMA] for row in rows], _SCHEMA, orient="row")


def _alarm(row: Row, al: float, years: float) -> str:
    what = f"{row['cause'].replace('_', ' ')} ({row['status']})"
    review = f"Check the data, and then review assumptions.{row['assumption']}"
    if row["ratio"] is None:
        return (
            f"The assumptions allow for no {what}, but {row['actual']:,.0f} left in that way, with an al of "
            f"{row['actual_liability']:,.0f}. {review}."
        )
    counts = f"{row['actual']:,.0f} against {row['expected']:,.1f}"
    if row["cause"] == "pay_rise":
        rises = (f"{mean_rise(row[name], row['exposure'], years):.2%}" for name in ("actual", "expected"))
        counts = " against ".join(rises)
    elif row["without_rate"]:
        review = (
            f"{row['without_rate']:,.0f} left where the rate is 0, which no multiplier can correct. {review}"
        )
    low, high = (row[name] for name in ("ratio_low", "ratio_high"))
    limits = (
        f"at least {low:z.2f}"
        if high is None
        else f"at most {high:z.2f}"
        if low is None
        else f"{low:z.2f} to {high:z.2f}"
    )
    share = f" ({row['al_change'] / al:+.1%})" if al else ""
    return (
        f"The experience of {what} is not as assumed: {counts} expected, a ratio of {row['ratio']:z.2f} "
        f"({limits}). The suggested multiplier of {row['suggested_multiplier']:z.2f} would change al by "
        f"{row['al_change']:+,.0f}{share}. {review}."
    )


def alarms(results: pl.DataFrame, al: float, years: float) -> Iterator[str]:
    for row in results.filter(verdict=ALARM).iter_rows(named=True):
        yield _alarm(row, al, years)


def unknown_causes(results: pl.DataFrame) -> Iterator[str]:
    """Yields a warning for each status in which more than a few exits have no known cause."""
    exits = results.filter(pl.col("cause") != "pay_rise")
    for status, unknown in exits.filter(cause="unknown").select("status", "actual").rows():
        all_exits = float(exits.filter(status=status)["actual"].sum())
        # A child's pension ends at an age, with no exit.
        if unknown > _FEW_UNKNOWN * all_exits and status != "child":
            yield (
                f"Of {counted(all_exits, 'exit')} from the status {status}, no cause is known for "
                f"{unknown:,.0f}. The ratios of that status may be too low, and their intervals allow for "
                "it. Give the reasons with [census] leavers or exits."
            )


def limits(met: Mapping[str, float]) -> Iterator[str]:
    """Yields a warning for each thing that `Following` could not do, or had to assume."""
    worded = {
        "unread exits": "The study leaves out {exits} of people who are in no run, since it cannot tell from "
        "when to watch them. Check their member_id. For one who joined during the study, give the dates of "
        "birth and hire, the sex and any column that chooses a rate, beside the exit.",
        "unread": "The study leaves out up to {rows} of a run, whose rates cannot be worked out. "
        "Run that valuation again, to see what is wrong with them.",
        "rejected": "The last run rejected {rows} of members whom the study was watching. They are taken to "
        "be there still, but are not watched while their rows are bad. Correct the rows.",
        "recounted": "The column count changed for some rows. The study follows each row as a whole, so it "
        "does not see those members leave or join. Give a row for each member.",
        "later basis": "The later census of a step lacks a column that the earlier assumptions read, so its "
        "joiners are studied on the later assumptions. Keep that column in the census.",
    }
    for name, message in worded.items():
        if met.get(name):
            yield message.format(exits=counted(met[name], "exit"), rows=counted(met[name], "row"))
    if met.get("undated years", 0.0) > 0.01 * met["years"]:
        yield (
            f"No date is known for {counted(met['undated'], 'exit')}, so each is put midway between two "
            f"runs. That can move the exposure by up to {met['undated years'] / met['years']:.1%}. "
            "Give the dates with [census] leavers or exits, or study runs that are closer together."
        )
