"""The accounting report's note under IAS 19 and PSAK 219: its balances, and how each one moved."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from inputs.settings.plan_sections import LONG_TERM, POST_EMPLOYMENT
from outputs.document import ReportPart, Section, Table
from outputs.language import Language
from valuation.basis import programmes
from valuation.commands.reporting.years import (
    MISSING,
    Lines,
    Year,
    Years,
    dated,
    nonzero_keys,
    period_of,
    table,
)
from valuation.fund.accounts import ceiling_effect

Columns = Sequence[tuple[Any, Mapping[tuple[str, str], float]]]  # each with its heading
_PROGRAMMES = {POST_EMPLOYMENT: "Post-employment benefits", LONG_TERM: "Other long-term benefits"}
_ACROSS = 3  # programmes, beside the two totals
_TITLES = {
    "position": "Statement of financial position",
    "profit_or_loss": "Expense in profit or loss",
    "other_comprehensive_income": "Loss or gain (−) in other comprehensive income",
    "accumulated_oci": "Accumulated other comprehensive income, loss or gain (−)",
    "obligation": "Defined benefit obligation",
    "assets": "Plan assets",
    "asset_ceiling": "Effect of the asset ceiling",
    "net": "Net defined benefit liability",
}
POSITION = {
    "obligation": "Defined benefit obligation",
    "assets": "Less plan assets",
    "asset_ceiling": "Effect of the asset ceiling",
    "net": "Net liability, or asset (−)",
}
_MOVEMENTS = {
    "opening": "Opening",
    "transfers": "Transfers between groups",
    "profit_or_loss": "Profit or loss",
    "other_comprehensive_income": "Other comprehensive income",
    "paid_by_employer": "Paid by employer",
    "current_service_cost": "Current service cost",
    "past_service_cost": "Past service cost",
    "curtailments_and_settlements": "Loss or gain (−) on curtailments and settlements",
    "interest_cost": "Interest cost",
    "interest_income": "Interest income",
    "interest": "Interest",
    "net_interest": "Net interest",
    "employer_contributions": "Employer contributions",
    "member_contributions": "Member contributions",
    "benefits_paid": "Benefits paid",
    "transfers_out": "Transfers out",
    "expenses": "Expenses",
    "awards_remeasured": "Remeasurement of other long-term benefits",
    "opening_difference": "Remeasurement: difference from the signed opening figure",
    "correction": "Remeasurement: correction of the earlier calculation",
    "demographic_assumptions": "Remeasurement: demographic assumptions",
    "financial_assumptions": "Remeasurement: financial assumptions",
    "experience": "Remeasurement: experience",
    "return_above_interest": "Return on assets, excluding interest",
    "asset_ceiling": "Change in the effect of the asset ceiling",
    "remeasurement": "Remeasurement",
    "remeasurements": "Remeasurements of the period",
    "closing": "Closing",
    "total": "Total",
}
_OF_ACCUMULATED = {"opening": "Brought forward", "closing": "Carried forward"}
# A reader looks for these even when they are 0.
_ALWAYS = {
    *("opening", "closing", "total", "net", "obligation", "remeasurements"),
    *("current_service_cost", "past_service_cost", "interest_cost", "net_interest", "benefits_paid"),
    *("demographic_assumptions", "financial_assumptions", "experience"),
    *("profit_or_loss", "other_comprehensive_income", "paid_by_employer"),
}
_NOT_KNOWN_IN_A_FIRST_YEAR = {"past_service_cost", "demographic_assumptions", "financial_assumptions"}


def programme_name(say: Language, name: str | None) -> str:
    return say(_PROGRAMMES[name]) if name in _PROGRAMMES else name or ""


def is_first_year(year: Year) -> bool:
    """Returns whether this year's note was made with no earlier run."""
    return bool(year.lines("disclosure")) and not year.lines("movement")


def _position(obligation: float, assets: float, ceiling: float) -> Lines:
    amounts = obligation, 0.0 - assets, ceiling, obligation - assets + ceiling
    return {("position", line): amount for line, amount in zip(POSITION, amounts, strict=True)}


def position_in(lines: Lines, moment: str) -> Lines:
    """Returns the financial position in a note. `moment` is "opening" or "closing"."""
    return _position(
        *(lines.get((section, moment), 0.0) for section in ("obligation", "assets", "asset_ceiling"))
    )


def _of_programmes(years: Years) -> dict[str | None, Lines]:
    """Returns each programme's lines. If the folder has no note, each has only its closing position."""
    if by_programme := years.now.parts("disclosure_programmes"):
        return {name: lines | position_in(lines, "closing") for name, lines in by_programme.items()}
    if lines := years.now.lines("disclosure"):
        return {None: lines | position_in(lines, "closing")}
    settings, key = years.settings, ("obligation", "defined benefit obligation")
    obligations = {name: lines[key] for name, lines in years.now.parts("ias19_programmes").items()}
    funded = programmes.funded_programme(settings)
    return {
        name: _position(amount, settings.funding.assets or 0.0, ceiling_effect(settings, amount))
        if name == funded
        else _position(amount, 0.0, 0.0)
        for name, amount in (obligations or {funded: years.record["totals"]["al"]}).items()
    }


def this_year(years: Years) -> Lines:
    """Returns this year's lines, added up over the programmes."""
    by_programme = [*_of_programmes(years).values()]
    return {key: sum(lines[key] for lines in by_programme) for key in by_programme[0]}


def last_year(years: Years) -> tuple[Any, Lines]:
    """Returns last year's date and lines. Last year's position is the one on which this year's note opens."""
    lines: dict[Any, Any] = years.last.lines("disclosure") if years.last else {}
    if years.last and is_first_year(years.last):
        lines = lines | {key: MISSING for key in lines if key[1] in _NOT_KNOWN_IN_A_FIRST_YEAR}
    if opening := years.now.lines("disclosure"):
        return years.now.since, lines | position_in(opening, "opening")
    return (years.last.date, lines | position_of(years.last)) if years.last else (None, {})


def position_of(year: Year) -> Lines:
    """Returns the financial position at a year's date, from its note or else from its run."""
    if lines := year.lines("disclosure"):
        return position_in(lines, "closing")
    obligation, assets = year.section("totals")["al"], year.section("funding").get("assets", 0.0)
    return _position(obligation, assets, year.section("position")["ceiling_effect"])


def tables(say: Language, blocks: Sequence[Columns], first_year: bool = False) -> Iterator[Table]:
    """Yields each table of the note, once for each block of columns."""
    all_columns = [column for block in blocks for column in block]
    has_fund = bool(
        nonzero_keys(
            [key for _, lines in all_columns for key in lines if key[0] in ("assets", "asset_ceiling")],
            all_columns,
        )
    )
    for section, title in _TITLES.items():
        words = POSITION if section == "position" else _MOVEMENTS
        words = words | _OF_ACCUMULATED if section == "accumulated_oci" else words
        if first_year and "experience" in words:
            words = words | {"experience": "Remeasurement: experience and assumptions"}
        keys = [(section, line) for line in words]
        filled = nonzero_keys(keys, all_columns)
        # With no fund, the net liability is the obligation.
        if (section in ("assets", "asset_ceiling") and not filled) or (section == "net" and not has_fund):
            continue
        always = _ALWAYS - _NOT_KNOWN_IN_A_FIRST_YEAR if first_year else _ALWAYS
        labels = {key: say(words[key[1]]) for key in keys if key in filled or key[1] in always}
        for block in blocks:
            if columns := [column for column in block if not labels.keys().isdisjoint(column[1])]:
                yield table(say(title), labels, columns, has_total=True)


def _blocks(say: Language, years: Years) -> list[Columns]:
    """Returns the note's columns, in blocks that each fit the page: the programmes, and then the totals."""
    named = [(programme_name(say, name), lines) for name, lines in _of_programmes(years).items()]
    totals = [(years.now.date, this_year(years)), last_year(years)]
    if len(named) == 1:
        return [totals]
    blocks = [named[first : first + _ACROSS] for first in range(0, len(named), _ACROSS)]
    return [
        *blocks[:-1],
        [*blocks[-1], *((dated(say, say("Total"), date), lines) for date, lines in totals)],
    ]


def without_earlier_run(say: Language, shown: Sequence[Year]) -> Iterator[str]:
    for year in filter(is_first_year, shown):
        yield say(
            "The period to {date} had no opening valuation. Its experience includes any effect of new "
            "assumptions, and any past service cost.",
            date=year.date,
        )


def _remarks(say: Language, years: Years) -> Iterator[str]:
    lines = years.now.lines("disclosure")
    if ("obligation", "opening_difference") in lines and not is_first_year(years.now):
        yield say(
            "The note opens on the signed obligation of {signed}. The earlier valuation, as calculated here, "
            "gives {valued}. The difference is a remeasurement of this period. Last year's movements, "
            "sensitivities and tables of members are as calculated here.",
            signed=lines["obligation", "opening"],
            valued=lines["obligation", "opening"] + lines["obligation", "opening_difference"],
        )
    yield from without_earlier_run(say, years.both)
    if abs(lines.get(("obligation", "past_service_cost"), 0.0)) > 0.005:
        yield say(
            "Past service cost is the effect of the change in the benefits, or in how they are attributed to "
            "service, since the opening date. A change in the law is such a change."
        )
    if ("obligation", "curtailments_and_settlements") in lines:
        yield say(
            "Curtailments and settlements are what was paid on redundancies and transfers, less the "
            "obligation for those members on the day of each exit, on the opening assumptions. Any "
            "termination benefit is within that amount."
        )
    if ("obligation", "transfers_out") in lines:
        yield say(
            "Transfers out are of members who moved to another employer or plan. A transfer with no payment "
            "takes its obligation out of the net liability, and is in neither profit or loss nor other "
            "comprehensive income."
        )
    if abs(lines.get(("profit_or_loss", "awards_remeasured"), 0.0)) > 0.005:
        yield say("Remeasurements of other long-term benefits are in profit or loss (paragraph 156).")
    if years.has_run and years.settings.funding.assets is None:
        yield say("The plan has no assets, so the employer expects to pay the benefits as they fall due.")
    elif years.has_run:
        yield say(
            "The employer adds the plan's governance, the assets by class, their investment risk, the rules "
            "for contributions, and the basis of any asset ceiling."
        )


def section(say: Language, years: Years) -> Section:
    parts: list[ReportPart] = [period_of(say, years, "disclosure")] if years.now.lines("disclosure") else []
    parts += [*tables(say, _blocks(say, years), is_first_year(years.now)), *_remarks(say, years)]
    return Section(say("Disclosures under IAS 19 / PSAK 219"), parts, sheet="IAS 19 PSAK 219")
