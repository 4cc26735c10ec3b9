"""The report's sections on the assets: the funding position and the projection."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from outputs import charts
from outputs.language import Language, share
from outputs.report import Section, Table, Tile
from valuation.commands.reporting.results import MOST_ROWS
from valuation.fund.projection import PERCENTILES

_COVERS = {
    "both": "The assets cover both the going-concern liability and the solvency liability.",
    "solvency only": "The assets cover the solvency liability, but not the going-concern liability.",
    "going concern only": "The assets cover the going-concern liability, but not the solvency liability.",
    "neither": "The assets cover neither the going-concern liability nor the solvency liability.",
}


def position(say: Language, figures: Mapping[str, Any]) -> Section:
    amounts = {say("Assets"): figures["assets"], say("Going-concern liability"): figures["al"]}
    tiles = [
        Tile(say("Funded ratio"), share(figures["funded_ratio"]), say("assets over the actuarial liability")),
        Tile(
            say("Unfunded liability") if figures["unfunded"] >= 0 else say("Surplus"),
            abs(figures["unfunded"]),
        ),
        Tile(say("Supplementary contribution"), figures["supplementary"]),
        Tile(say("Total contribution"), figures["contribution"]),
    ]
    if "solvency" in figures:
        amounts[say("Solvency liability")] = figures["solvency"]
        tiles.append(
            Tile(say("Solvency ratio"), share(figures["solvency_ratio"]), say("if every member left today"))
        )
        tiles.append(Tile(say("Solvency liability"), figures["solvency"]))
    verdict = [say(_COVERS[figures["covers"]])] if "covers" in figures else []
    chart = charts.bars(say("Assets and liabilities"), list(amounts), list(amounts.values()))
    return Section(say("Funding position"), [*verdict, chart], tiles)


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
    return Section(say("Projection"), [*figures, Table([say("Year"), *names.values()], shown.rows())])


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
