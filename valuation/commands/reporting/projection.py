"""The funding report's sections on the projection."""

from typing import Any

import polars as pl

from inputs.settings.sections import Settings
from outputs import charts
from outputs.document import Section, Table
from outputs.language import Language, exact_share, share
from valuation.commands.reporting.results import MOST_ROWS
from valuation.fund.projection import PERCENTILES


def _basis(say: Language, settings: Settings) -> str:
    assumed = settings.projection
    sentences = [
        say("New members join each year.") if assumed.entrants else say("No new members join."),
        say("The assets earn the returns that the appendix lists.")
        if assumed.returns
        else say("The assets earn the assumed interest."),
        say(
            "Year 0 begins on the valuation date, and the assets are shown before any smoothing. The "
            "deficits are measured again each year, so later contributions can differ from today's schedule."
        ),
    ]
    return " ".join(sentences)


def projection(say: Language, years: pl.DataFrame, settings: Settings) -> Section:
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
    parts: list[Any] = [_basis(say, settings), *figures, Table([say("Year"), *names.values()], shown.rows())]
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
        cells = [
            [styles[name](value) if name in styles else value for name, value in row.items()]  # type: ignore[operator]
            for row in rows
        ]
        parts.append(Table([say("Year"), *further.values()], cells))
    if "solvency" in years.columns:
        parts.append(
            say("In later years the solvency liability is an estimate, from today's and the payroll.")
        )
    return Section(say("Projection"), parts)


def paths(say: Language, frame: pl.DataFrame, settings: Settings) -> Section:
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
    assumed = settings.projection
    text = say("The returns are the paths in {file}.", file=assumed.paths_file)
    if assumed.mean is not None and assumed.volatility is not None:
        text = say(
            "The charts are of {count} random paths of returns, with a yearly mean of {mean} and a standard "
            "deviation of {deviation}.",
            count=assumed.paths,
            mean=exact_share(assumed.mean),
            deviation=exact_share(assumed.volatility),
        )
    middle = frame.select("year", "assets_p05", "assets_p50", "assets_p95", "deficit_chance").gather_every(
        len(frame) // 7 + 1
    )
    header = [
        say("Year"),
        *(f"{say('Assets')}, {level}%" for level in (5, 50, 95)),
        say("Chance of a deficit"),
    ]
    rows = [(*row[:-1], share(row[-1], 0)) for row in middle.rows()]
    return Section(say("Projection over many paths of returns"), [text, *fans, deficit, Table(header, rows)])
