"""The report's sections on the assets: the funding position and the projection."""

from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from outputs import charts
from outputs.language import Language, share
from outputs.report import Section, Table, Tile
from valuation.commands.reporting.results import MOST_ROWS, worded
from valuation.fund.projection import PERCENTILES

_LEVELS = {
    1: "the assets cover the target",
    2: "the assets cover solvency only",
    3: "the assets do not cover solvency",
}
_KINDS = {"solvency": "Solvency deficit", "other": "Other deficit"}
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


def _added(say: Language, title: str, rows: list[tuple[str, float]], total: tuple[str, float]) -> Table:
    return Table([title, say("Amount")], [*rows, total], has_total=True)


def policy(say: Language, figures: Mapping[str, Any], payments: pl.DataFrame) -> Iterator[Section]:
    tiles = [
        Tile(say("Funding level"), figures["funding_level"], say(_LEVELS[figures["funding_level"]])),
        Tile(say("Funding target"), figures["target"]),
        Tile(say("Assets for funding"), figures["funding_assets"]),
        Tile(say("Assets over the target"), share(figures["target_ratio"])),
        Tile(say("Solvency deficit"), figures["solvency_deficit"]),
        Tile(say("Other deficit"), figures["other_deficit"]),
        Tile(say("Monthly supplementary contribution"), figures["supplementary_monthly"]),
    ]
    amounts = {
        say("Assets for funding"): figures["funding_assets"],
        say("Going-concern liability"): figures["al"],
    }
    if "solvency" in figures:
        amounts[say("Solvency liability")] = figures["solvency"]
        tiles.insert(4, Tile(say("Solvency liability"), figures["solvency"]))
        tiles.insert(
            4,
            Tile(say("Solvency ratio"), share(figures["solvency_ratio"]), say("if every member left today")),
        )
    short = figures["funding_assets"] - figures["target"]
    assets = [
        (say("Assets at market value"), figures["assets"]),
        (say("Smoothing"), figures["funding_assets"] - figures["assets"]),
    ]
    target = [
        (say("Going-concern liability"), -figures["al"]),
        (say("Solvency floor"), figures["al"] - figures["target"]),
    ]
    chart = charts.bars(say("Assets and liabilities"), list(amounts), list(amounts.values()))
    table = _added(say, "", [*assets, *target], (say("Surplus, or deficit (−)"), short))
    yield Section(say("Funding position"), [chart, table], tiles)

    parts = {
        say("Normal cost"): figures["nc"],
        say("Expenses"): figures["expenses"],
        say("Supplementary contribution"): figures["supplementary"],
        say("Less use of the surplus"): 0.0 - figures["surplus_credit"],
        say("To reach the minimum"): figures["to_minimum"],
    }
    payers = [
        (say("Members"), figures["member_contribution"], share(figures["member_rate"], 2)),
        (say("Employer"), figures["employer_contribution"], share(figures["employer_rate"], 2)),
    ]
    payers.append(
        (say("Total"), figures["contribution"], share(figures["member_rate"] + figures["employer_rate"], 2))
    )
    tables = [
        _added(
            say,
            say("The coming year, valued at its start"),
            [*parts.items()],
            (say("Total contribution"), figures["contribution"]),
        ),
        Table([say("Paid by"), say("Amount"), say("Share of pay")], payers, has_total=True),
    ]
    yield Section(say("Contributions"), tables)
    if len(payments):
        yield _payments(say, payments)


def _payments(say: Language, payments: pl.DataFrame) -> Section:
    today = payments.filter(year=0)
    layers: list[tuple[Any, ...]] = [
        (name, say(_KINDS[kind]), months, balance, monthly)
        for name, kind, months, balance, monthly in today.select(
            "layer", "kind", "months_left", "balance", "monthly"
        ).rows()
    ]
    layers.append((say("Total"), "", "", today["balance"].sum(), today["monthly"].sum()))
    monthly = (pl.col("monthly").filter(kind=kind).sum().alias(kind) for kind in _KINDS)
    by_year = (
        payments.group_by("year").agg(pl.col("balance").sum(), *monthly, pl.col("paid").sum()).sort("year")
    )
    return Section(
        say("Schedule of payments"),
        [
            say("Each deficit is paid off by monthly amounts in advance, at the assumed interest."),
            Table(
                [say("Layer"), say("Kind"), say("Months left"), say("Balance"), say("Each month")],
                layers,
                2,
                has_total=True,
            ),
            Table(
                [
                    say("Year"),
                    say("Opening"),
                    say("Each month: solvency"),
                    say("Each month: other"),
                    say("Paid in the year"),
                ],
                [*by_year.rows(), (say("Total"), "", "", "", by_year["paid"].sum())],
                has_total=True,
            ),
        ],
    )


def surplus(say: Language, moved: pl.DataFrame) -> Section:
    shown = moved.filter(
        (pl.col("amount").round(2) != 0)
        | ~pl.col("line").is_in(["correction", "smoothing", "solvency_floor", "expenses"])
    )
    labels = [worded(say, line) for line in shown["line"]]
    return Section(
        say("Why the surplus moved"),
        [
            say("From {first} to {last}.", first=moved["opening_date"][0], last=moved["valuation_date"][0]),
            charts.waterfall(
                say("Surplus, or deficit (−)"), labels, list(shown["amount"]), rise_is_good=True
            ),
            Table(["", say("Amount")], [*zip(labels, shown["amount"], strict=True)], has_total=True),
        ],
    )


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
