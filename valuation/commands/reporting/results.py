"""The report's sections on one run's results, and on why they moved."""

import math
import re
from collections.abc import Mapping
from typing import Any

import polars as pl

from outputs import charts
from outputs.document import Heading, ReportPart, Section, Table
from outputs.language import Language, share
from valuation.commands.reporting.years import MISSING, Year, Years, dated, nonzero_keys, period_of, table
from valuation.pricing.model import canonical

METHODS = {
    "puc": "Projected unit credit",
    "tuc": "Traditional unit credit",
    "ilp": "Individual level premium",
    "ean": "Entry age, share of pay",
    "ean_amount": "Entry age, level amount",
    "individual_aggregate": "Individual aggregate",
    "aggregate": "Aggregate",
    "aan": "Attained age normal",
    "fil": "Frozen initial liability",
}
MOST_ROWS = 20
_LINES = {"plan": "Plan changes", "not_counted": "Change in the assets not counted"}
_OTHERS, _TOTAL = object(), object()  # keys of rows, which cannot clash with any group's name
_INDICES = {"programme_return": "pension programme return", "cpi": "cpi", "medical": "medical"}


def worded(say: Language, name: str) -> str:
    """Returns the label for the name of a line or a status, in the report's language."""
    return say(_LINES.get(name) or name[:1].upper() + name[1:].replace("_", " "))


def money(say: Language, years: Years, amount: float) -> str:
    return f"{years.settings.report.currency or ''} {say.written(amount)}".strip()


def index_name(say: Language, name: str) -> str:
    """Returns an index's name for the report. The templates' indices are translated, and a user's are not."""
    return say(_INDICES[name]) if name in _INDICES else name


def scenario_name(say: Language, name: str) -> str:
    usual = re.fullmatch(rf"({'|'.join(_INDICES)}) ([+-]1%)", name)
    return (
        f"{index_name(say, usual[1])} {usual[2]}"
        if (usual and say.code != "en") or (usual and "_" in name)
        else say.translate_if_known(name)
    )


def by_column(say: Language, years: Years, column: str, measures: Mapping[str, str]) -> Table:
    """Returns a table of the members by status, or by a column of `group_by`.

    Each measure has a column for this year, and one for last year.
    """

    def parts_in(year: Year) -> list[str]:
        """Returns the year's statuses or groups, with the largest liability first."""
        return [part or "" for part in year.parts("summary") if year.section("summary", column, part)]

    known = [year for year in years.both if year is years.now or parts_in(year)]
    all_parts = [*dict.fromkeys(part for year in known for part in parts_in(year))]
    shown = (
        all_parts[: MOST_ROWS - 1]
        if len(all_parts) > MOST_ROWS
        else all_parts
        if column == "status"
        else sorted(all_parts)
    )
    columns = []
    for name, year in ((name, year) for name in measures for year in known if name in year.section("totals")):
        amounts: dict[Any, float] = {
            part: year.section("summary", column, part).get(name, 0.0) for part in shown
        }
        total = year.section("totals")[name]
        amounts |= {_OTHERS: total - math.fsum(amounts.values()), _TOTAL: total}
        counts = {part: round(amount) for part, amount in amounts.items()}
        heading = dated(say, measures[name], year.date) if len(known) > 1 else measures[name]
        columns.append((heading, counts if name == "members" else amounts))
    labels: dict[Any, str] = {
        part: worded(say, part) if column == "status" else part or say("(blank)") for part in shown
    }
    labels |= {_OTHERS: say("Others")} if len(shown) < len(all_parts) else {}
    title = say("Status") if column == "status" else column
    return table(title, labels | {_TOTAL: say("Total")}, columns, has_total=True)


def by_age(say: Language, ages: pl.DataFrame, titles: Mapping[str, str]) -> list[charts.Chart]:
    axis = say("Age nearest birthday")
    return [
        charts.columns(title, axis, ages["age"], {title: ages[key]})
        for key, title in titles.items()
        if len(ages)
    ]


def methods(say: Language, years: Years) -> Section:
    funding, totals = years.settings.funding, years.now.section("totals")
    suffixes = {canonical(funding.method): ""} | {canonical(name): f"_{name}" for name in funding.compare}
    names = [say(METHODS[name]) for name in suffixes]
    chart = charts.bars(say("Liability"), names, [totals[f"al{suffix}"] for suffix in suffixes.values()])
    columns = [
        (
            dated(say, label, date),
            {name: figures.get(measure + suffix, MISSING) for name, suffix in suffixes.items()},
        )
        for measure, label in (("nc", say("Normal cost")), ("al", say("Liability")))
        for date, figures in years.this_and_last(lambda year: year.section("totals"))
    ]
    future = {name: totals["pvfb"] - totals[f"al{suffix}"] for name, suffix in suffixes.items()}
    costs = table(
        say("Method"),
        dict(zip(suffixes, names, strict=True)),
        [*columns, (say("Future normal costs"), future)],
    )
    text = say("Every method values the same benefits, and splits them differently.")
    return Section(say("Cost methods"), [text, chart, costs])


def cash_flows(say: Language, years: Years) -> Section:
    flows = years.stored.frame("cash_flows")
    by_year = flows.group_by("year", maintain_order=True).agg(pl.col("amount").sum())
    # The last decades hold amounts too small to see.
    last = by_year.filter(pl.col("amount") >= 1e-3 * pl.col("amount").max())["year"][-1]
    series: dict[str, list[float]] = {}
    for (benefit,), rows in flows.group_by("benefit", maintain_order=True):
        amounts, name = dict(rows.select("year", "amount").rows()), say.translate_if_known(benefit)
        series[benefit if name in series else name] = [amounts.get(year, 0.0) for year in range(last + 1)]
    chart = charts.columns(
        say("Expected payments"), say("Years from the valuation date"), range(last + 1), series
    )

    def column(year: Year, name: str) -> dict[str | None, float]:
        amounts = {benefit: lines["", name] for benefit, lines in year.parts("cash_flows").items()}
        return amounts and amounts | {None: math.fsum(amounts.values())}

    past = years.this_and_last(lambda year: column(year, "past_service_present_value"))
    columns = [
        (say("Payments"), column(years.now, "amount")),
        (say("Present value"), column(years.now, "present_value")),
        *((dated(say, say("For past service"), date), amounts) for date, amounts in past),
    ]
    labels: dict[Any, str] = {
        name: say.translate_if_known(name) for _, amounts in past for name in amounts if name
    }
    return Section(
        say("Cash flows"),
        [chart, table(say("Benefit"), labels | {None: say("Total")}, columns, has_total=True)],
    )


def scenarios(say: Language, years: Years) -> Section:
    names = [*years.now.section("scenarios", "al")]
    al = years.now.section("scenarios", "al")
    changes = [al[name] - al[names[0]] for name in names[1:]]
    chart = charts.bars(
        say("Change in the liability"), [scenario_name(say, name) for name in names[1:]], changes
    )
    header, rows = [say("Scenario")], [[scenario_name(say, name)] for name in names]
    for measure, label in (("nc", say("Normal cost")), ("al", say("Liability"))):
        for date, amounts in years.this_and_last(
            lambda year, measure=measure: year.section("scenarios", measure)  # type: ignore[misc]
        ):
            header.append(dated(say, label, date))
            for row, name in zip(rows, names, strict=True):
                row.append(amounts.get(name, MISSING))
    shares = [share(change / al[names[0]]) if al[names[0]] and change else "" for change in (0.0, *changes)]
    cells = [[*row, change] for row, change in zip(rows, shares, strict=True)]
    return Section(say("Scenarios"), [chart, Table([*header, say("Change in the liability")], cells)])


def steps(say: Language, years: Years, file: str, title: str, rise_is_good: bool = False) -> list[ReportPart]:
    """Returns a movement from opening to closing, as a chart and as a table beside last year's."""
    columns, lines = years.this_and_last(lambda year: year.section(file)), years.now.section(file)
    rare = {"correction", "smoothing", "solvency_floor", "expenses"} - nonzero_keys(lines, columns)
    all_lines = [
        *dict.fromkeys(line for _, amounts in columns for line in amounts if line != "closing"),
        "closing",
    ]
    labels = {line: worded(say, line) for line in all_lines if line not in rare}
    chart = charts.waterfall(
        title, [*labels.values()], [lines.get(line, 0.0) for line in labels], rise_is_good
    )
    return [period_of(say, years, file), chart, table(title, labels, columns, has_total=True)]


def movement(say: Language, years: Years) -> Section:
    statuses = years.stored.frame("movement_statuses").select("old_status", "new_status", "members").rows()
    changes = Table(
        [say("Old status"), say("New status"), say("Members")],
        [
            (
                say("joined") if old == "none" else say(old),
                say("has left") if new == "none" else say(new),
                count,
            )
            for old, new, count in statuses
        ],
        text_columns=2,
    )
    return Section(
        say("Why the liability moved"),
        [
            *steps(say, years, "movement", say("Actuarial liability")),
            Heading(say("Members by change of status")),
            changes,
        ],
    )
