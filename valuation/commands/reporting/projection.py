"""The funding report's sections on the projection."""

from typing import Any

import polars as pl

from outputs import charts
from outputs.document import Section, Table
from outputs.language import Language, share
from valuation.commands.reporting.results import MOST_ROWS
from valuation.fund.projection import PERCENTILES


def projection(say: Language, years: pl.DataFrame) -> Section:
    names = {
        "al": say("Liability"),
        "assets": say("Assets"),
        "contribution": say("Contribution"),
        "benefits": say("Benefits"),
    }
    stocks, flows = (
        {names[key]: years[key] for key in keys} for keys in (("al", "assets"), ("contribution", "benefits"))
    )
    shown, axis = (
        years.select("year", *names).gather_every(len(years) // MOST_ROWS + 1),
        say("Years from the valuation date"),
    )
    figures = [
        charts.lines(say("The fund"), axis, years["year"], stocks),
        charts.lines(say("Each year"), axis, years["year"], flows),
    ]
    parts: list[Any] = [*figures, Table([say("Year"), *names.values()], shown.rows())]
    further = {
        "funding_level": say("Funding level"),
        "target": say("Funding target"),
        "supplementary_monthly": say("Monthly supplementary contribution"),
        "employer_rate": say("Employer, share of pay"),
        "actives": say("Active members"),
        "entrants": say("Joiners"),
    }
    if further := {name: label for name, label in further.items() if name in years.columns}:
        styles = {"employer_rate": share, "actives": round, "entrants": round}
        rows = years.select("year", *further).gather_every(len(years) // MOST_ROWS + 1).rows(named=True)
        cells = [[styles[name](own) if name in styles else own for name, own in row.items()] for row in rows]  # type: ignore[operator]
        parts.append(Table([say("Year"), *further.values()], cells))
    if "solvency" in years.columns:
        parts.append(
            say("In later years the solvency liability is an estimate, from today's and the payroll.")
        )
    return Section(say("Projection"), parts)


def paths(say: Language, frame: pl.DataFrame) -> Section:
    axis = say("Years from the valuation date")
    fans = [
        charts.fan(
            title,
            axis,
            frame["year"],
            {str(level): frame[f"{name}_p{level:02}"] * scale for level in PERCENTILES},
        )
        for name, title, scale in (
            ("assets", say("Assets"), 1),
            ("funded_ratio", say("Funded ratio (%)"), 100),
            ("contribution", say("Contribution"), 1),
        )
    ]
    deficit = charts.lines(
        say("Chance of a deficit (%)"), axis, frame["year"], {"": frame["deficit_chance"] * 100}
    )
    return Section(say("Projection over many paths of returns"), [*fans, deficit])
