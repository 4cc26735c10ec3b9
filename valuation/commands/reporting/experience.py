"""The report's sections on an experience study, and on the gain or loss by cause."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import polars as pl

from inputs.files import dates
from outputs import charts
from outputs.document import Section, Table
from outputs.language import Figure, Language, share
from valuation.commands.reporting.results import MOST_ROWS
from valuation.commands.reporting.years import Year, Years, dated, nonzero_keys
from valuation.runs.stored import Stored
from valuation.study.cells import MEASURES
from valuation.study.pay_rises import mean_rise

CAUSES = {
    "withdrawal": "Withdrawals",
    "retirement": "Retirements",
    "early_retirement": "Early retirements",
    "normal_retirement": "Normal retirements",
    "disability": "Exits on disability",
    "death": "Deaths",
    "death_in_service": "Deaths in service",
    "pensioner_death": "Deaths of pensioners",
    "spouse_death": "Deaths of spouses",
    "deferred_retirement": "Deferred pensions that start",
    "deferred_death": "Deaths of deferred members",
    "redundancy": "Redundancies",
    "transfer": "Transfers out",
    "unknown": "Exits of unknown cause",
    "pay_rise": "Pay rises",
    "benefit_payments": "Payments, expected less actual",
    "other": "Other",
}
VERDICTS = {
    "within": "Within",
    "outside": "Outside, not material",
    "alarm": "Alarm",
    "not tested": "Not tested",
}
_SERVICE_BANDS = (0, 1, 2, 3, 5, 10, 15, 20, 30)
_MOST_SINGLE_AGES = 16
_NOT_GROUPS = ("valuation_date", "opening_date", "cause", "status", "sex", "age", "service", *MEASURES)


def _title(say: Language, row: Mapping[str, Any]) -> str:
    is_early = (row["cause"], row["status"]) == ("retirement", "active")
    return f"{say(CAUSES['early_retirement' if is_early else row['cause']])} ({say(row['status'])})"


def _ratio(value: float | None) -> Figure | str:
    return "" if value is None else Figure(value, 2)


def _figures(sums: Mapping[str, Any], pay_years: float) -> tuple[Any, ...]:
    """Returns the exposure, the actual and expected figures, and their ratios by heads and by liability.

    `pay_years` is the length of the study if these are pay rises, and otherwise 0.
    """
    exposure, actual, expected = (sums[name] for name in ("exposure", "actual", "expected"))
    counts: tuple[Any, ...] = Figure(actual, 0), Figure(expected, 1)
    if pay_years:
        counts = (*(share(mean_rise(rises, exposure, pay_years), 2) for rises in (actual, expected)),)
    pairs = (actual, expected), (sums["actual_liability"], sums["expected_liability"])
    return (
        Figure(exposure, 0),
        *counts,
        *(_ratio(observed / base if base > 1e-9 else None) for observed, base in pairs),
    )


def _header(say: Language, first: str) -> list[str]:
    return [
        first,
        say("Years exposed"),
        say("Actual"),
        say("Expected"),
        say("Ratio"),
        say("Ratio by liability"),
    ]


def _split(cells: pl.DataFrame, label: pl.Expr, pay_years: float) -> list[tuple[Any, ...]]:
    """Returns a row of figures for each label, in the order in which the labels first appear."""
    sums = cells.group_by(label.alias("its label"), maintain_order=True).agg(pl.col(MEASURES).sum())
    return [(row["its label"], *_figures(row, pay_years)) for row in sums.iter_rows(named=True)]


def _in_bands(name: str, firsts: list[int]) -> pl.Expr:
    """Returns the label of the band that this column's value is in. `firsts` has each band's first value."""
    labels = [
        f"{first}+" if after is None else str(first) if after == first + 1 else f"{first}–{after - 1}"
        for first, after in zip(firsts, [*firsts[1:], None], strict=True)
    ]
    return pl.lit(pl.Series(labels)).gather(
        pl.lit(pl.Series(firsts)).search_sorted(pl.col(name), "right") - 1
    )


def _of_group(say: Language, cells: pl.DataFrame, name: str, pay_years: float) -> Table:
    label = pl.selectors.by_name(name).cast(pl.String).fill_null(say("(blank)"))
    cells = cells.sort(pl.col("exposure").sum().over(label), label, descending=[True, False])
    names = cells.select(label.unique(maintain_order=True)).to_series()
    if len(names) > MOST_ROWS:
        others = say("{count} others", count=len(names) - MOST_ROWS + 1)
        label = pl.when(label.is_in(names[: MOST_ROWS - 1].implode())).then(label).otherwise(pl.lit(others))
    return Table(_header(say, name), _split(cells, label, pay_years))


def _of_cause(say: Language, title: str, cells: pl.DataFrame, pay_years: float) -> Section:
    ages = cells["age"].to_numpy()
    width = 1 if ages.max() - ages.min() < _MOST_SINGLE_AGES else 5
    by_age = _split(cells.sort("age"), _in_bands("age", [*range(0, 200, width)]), pay_years)
    size, unit = (100, f" ({say('percent')})") if pay_years else (1, "")
    series = {
        name: [size * row[place].value for row in by_age]
        for place, name in ((2, say("Actual")), (3, say("Expected")))
    }
    chart = charts.columns_with_line(
        say("Actual and expected, by age") + unit, say("Age"), [row[0] for row in by_age], series
    )
    parts: list[Any] = [chart, Table(_header(say, say("Age")), by_age, drawn=(2, 3))]
    sexes = pl.col("sex").replace({"M": say("Men"), "F": say("Women"), "unknown": say("(blank)")})
    parts.append(Table(_header(say, say("Sex")), _split(cells, sexes, pay_years)))
    if cells["status"][0] == "active":
        by_service = _split(cells.sort("service"), _in_bands("service", [*_SERVICE_BANDS]), pay_years)
        parts.append(Table(_header(say, say("Years of service")), by_service))
    parts += [_of_group(say, cells, name, pay_years) for name in cells.columns if name not in _NOT_GROUPS]
    return Section(title, parts)


def _tests(say: Language, rows: list[dict[str, Any]]) -> Table:
    header = ["", say("Ratio from"), say("Ratio to"), say("Credibility"), say("Suggested multiplier")]
    names = "ratio_low", "ratio_high", "credibility", "suggested_multiplier"
    return Table(
        [*header, say("Change in the liability"), say("Finding")],
        [
            (
                _title(say, row),
                *(_ratio(row[name]) for name in names),
                row["al_change"],
                say(VERDICTS[row["verdict"]]),
            )
            for row in rows
        ],
    )


def sections(say: Language, stored: Stored) -> Iterator[Section]:
    summary, cells, notes = (stored.frame(f"experience{name}") for name in ("_summary", "", "_notes"))
    facts, rows = dict(notes.select("kind", "text").rows()), summary.to_dicts()
    period = {
        "first": notes["opening_date"][0],
        "last": notes["valuation_date"][0],
        "count": int(facts["runs"]),
    }
    years = dates.years_until(period["last"], period["first"])
    parts: list[Any] = [
        say(
            "From {first} to {last}, through {count} runs. Expected figures are on the basis that held at "
            "the time.",
            **period,
        ),
        Table(
            _header(say, ""),
            [(_title(say, row), *_figures(row, years * (row["cause"] == "pay_rise"))) for row in rows],
        ),
    ]
    if tested := [
        row for row in rows if row["assumption"] and (row["ratio"] is not None or row["verdict"] == "alarm")
    ]:
        text = say(
            "The intervals all hold together 19 times in 20. An alarm means that the interval excludes 1, "
            "and that the suggested multiplier would change the liability by more than {share}.",
            share=share(float(facts["materiality"]), 2),
        )
        parts += [text, _tests(say, tested)]
    if alarms := [_title(say, row) for row in rows if row["verdict"] == "alarm"]:
        parts.append(
            say("Check the data, and then review these assumptions: {names}.", names="; ".join(alarms))
        )
    yield Section(say("Experience study"), parts)
    for row in tested:
        yield _of_cause(
            say,
            _title(say, row),
            cells.filter(cause=row["cause"], status=row["status"]),
            years * (row["cause"] == "pay_rise"),
        )


def causes_table(say: Language, years: Years, losses: Callable[[Year], dict[str, float]]) -> Table:
    """Returns a table of this year's numbers of exits, and each year's loss, by cause."""
    columns = years.this_and_last(losses)
    actual, expected = (years.now.section("movement_causes", name) for name in ("actual", "expected"))
    shown = nonzero_keys(columns[0][1], columns) | {"other", *(cause for cause in actual if actual[cause])}
    rows = [
        (
            say(CAUSES[cause]),
            *(
                (Figure(actual[cause], 0), Figure(expected[cause], 1))
                if actual.get(cause) or expected.get(cause)
                else ("", "")
            ),
            *(amounts.get(cause, 0.0) for _, amounts in columns),
        )
        for cause in columns[0][1]
        if cause in shown
    ]
    total = (say("Total"), "", "", *(math.fsum(amounts.values()) for _, amounts in columns))
    header = [
        "",
        say("Actual"),
        say("Expected"),
        *(dated(say, say("Loss or gain (−)"), day) for day, _ in columns),
    ]
    return Table(header, [*rows, total], has_total=True)


def by_cause(say: Language, years: Years) -> Section:
    parts: list[Any] = [
        say("The total is that of the lines for leavers, status changes and other."),
        causes_table(say, years, lambda year: year.section("movement_causes", "amount")),
    ]
    if round(years.now.section("movement_causes", "amount")["benefit_payments"], 2):
        parts.append(
            say(
                "The line for payments is not a gain or loss. The causes use the actual payments, and the "
                "movement uses the expected ones."
            )
        )
    return Section(say("Gain or loss by cause"), parts)
