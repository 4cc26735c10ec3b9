"""The funding report's sections on who pays what, and on how each deficit is paid off."""

import contextlib
import re
from datetime import date
from typing import Any

import polars as pl

from outputs.document import ReportPart, Section, Table
from outputs.language import Language, share
from valuation.commands.reporting.years import Year, Years, nonzero_keys, table

_KINDS = {"solvency": "Solvency deficit", "other": "Other deficit"}


def _rates(year: Year) -> dict[str, float]:
    """Returns the contribution rates, as shares of pay. A run of an earlier release has none."""
    figures = year.section("funding")
    if "employer_normal_rate" not in figures:
        return {}
    parts = {name: figures[name] for name in ("employer_normal_rate", "expenses_rate", "supplementary_rate")}
    adjustment = figures["employer_rate"] - sum(parts.values())
    return parts | {
        "adjustment": adjustment,
        **{name: figures[name] for name in ("employer_rate", "member_rate")},
    }


def _payable(year: Year) -> dict[str, float]:
    """Returns the amounts to be paid in the coming year, under the names of their rates.

    They are undiscounted.
    """
    if not (rates := _rates(year)):
        return {}
    figures = year.section("funding")
    amounts = {name: rate * figures["expected_payroll"] for name, rate in rates.items()}
    amounts["supplementary_rate"] = figures.get("supplementary_paid", 0.0)
    if not figures["payroll_value"]:  # with no pay there are no rates
        amounts |= {
            "expenses_rate": figures["expenses"],
            "adjustment": figures["to_minimum"] - figures["surplus_credit"],
        }
    employer = sum(amount for name, amount in amounts.items() if name not in ("employer_rate", "member_rate"))
    return amounts | {"employer_rate": employer, "total": employer + amounts["member_rate"]}


def section(say: Language, years: Years) -> Section:
    values = {
        "nc": say("Normal cost"),
        "expenses": say("Expenses"),
        "supplementary": say("Supplementary contribution"),
        "credit": say("Less use of the surplus"),
        "to_minimum": say("To reach the minimum"),
        "contribution": say("Total contribution"),
    }
    positions = years.this_and_last(
        lambda year: year.section("funding") if "target" in year.section("funding") else {}
    )
    positions = [(day, {**figures, "credit": 0.0 - figures["surplus_credit"]}) for day, figures in positions]
    unused = {"credit", "to_minimum"} - nonzero_keys(values, positions)
    values = {name: label for name, label in values.items() if name not in unused}
    valued = table(say("The coming year, valued at its start"), values, positions, has_total=True)
    if not _rates(years.now):
        return Section(say("Contributions"), [valued])
    labels = {
        "employer_normal_rate": say("Employer's normal contribution"),
        "expenses_rate": say("Expenses"),
        "supplementary_rate": say("Supplementary contribution"),
        "adjustment": say("Use of the surplus (−), or to reach the minimum"),
    }
    labels = {name: label for name, label in labels.items() if name != "adjustment" or len(unused) < 2}
    members = {"member_rate": say("Members' contribution")}
    title = say("To be paid in the twelve months after")
    payable = table(
        title, labels | members | {"total": say("Total")}, years.this_and_last(_payable), has_total=True
    )
    if not (pay := years.now.section("funding")["expected_payroll"]):
        return Section(
            say("Contributions"),
            [say("There is no pay, so the contributions have no rates."), payable, valued],
        )
    rates = years.this_and_last(lambda year: {name: share(rate, 2) for name, rate in _rates(year).items()})
    parts: list[ReportPart] = [
        say(
            "Each rate applies to the pensionable pay of each month, and is paid at the month's start. The "
            "supplementary contribution is a fixed monthly amount, and its rate is given only for comparison."
        ),
        table(say("Share of pay"), labels | {"employer_rate": say("Employer, in all")} | members, rates),
        payable,
        say(
            "Those amounts are on the expected pay of today's members, which is {pay} after the year's rises "
            "and exits. The next table has the contributions as present values, so they are lower.",
            pay=pay,
        ),
        valued,
    ]
    return Section(say("Contributions"), parts)


def layer_name(say: Language, name: str) -> str:
    """Returns a layer's name for the report.

    The engine's own name, a date and a kind, is put into words. A user's name stays as it is.
    """
    if match := re.fullmatch(r"(\d{4}-\d\d-\d\d) (solvency|other)", name):
        with contextlib.suppress(ValueError):
            return say("Deficit of {date}", date=date.fromisoformat(match[1]))
    return name


def schedule(say: Language, payments: pl.DataFrame, has_earlier: bool) -> Section:
    today = payments.filter(year=0)
    layers: list[tuple[Any, ...]] = [
        (layer_name(say, name), say(_KINDS[kind]), months, balance, monthly)
        for name, kind, months, balance, monthly in today.select(
            "layer", "kind", "months_left", "balance", "monthly"
        ).rows()
    ]
    layers.append((say("Total"), "", "", today["balance"].sum(), today["monthly"].sum()))
    monthly = (pl.col("monthly").filter(kind=kind).sum().alias(kind) for kind in _KINDS)
    by_year = (
        payments.group_by("year").agg(pl.col("balance").sum(), *monthly, pl.col("paid").sum()).sort("year")
    )
    starts = pl.lit(payments["valuation_date"][0]).dt.offset_by(pl.format("{}y", "year")).alias("year")
    return Section(
        say("Schedule of payments"),
        [
            say("Each deficit is paid off by monthly amounts in advance, at the assumed interest."),
            *[say("No earlier deficit is carried in, so every period starts on the valuation date.")]
            * (not has_earlier),
            Table(
                [say("Layer"), say("Kind"), say("Months left"), say("Balance"), say("Each month")],
                layers,
                2,
                has_total=True,
            ),
            Table(
                [
                    say("Twelve months after"),
                    say("Opening"),
                    say("Each month: solvency"),
                    say("Each month: other"),
                    say("Paid in the year"),
                ],
                [
                    *by_year.with_columns(starts).rows(),
                    (say("Total"), "", "", "", by_year["paid"].sum()),
                ],
                has_total=True,
            ),
        ],
    )
