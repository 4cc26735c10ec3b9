"""The accounting report's other sections: its result, the outlook, the history and the groups."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from outputs.document import ReportPart, Section, Table, Tile
from outputs.language import Figure, Language, share
from valuation.commands.reporting import experience, note, results
from valuation.commands.reporting.note import POSITION, Columns
from valuation.commands.reporting.years import MISSING, Lines, Year, Years, dated, nonzero_keys, table
from valuation.runs.history import EARLIER_DATES

_OBLIGATION = "obligation", "defined benefit obligation"
_COMING_YEAR = {
    "service cost": "Current service cost",
    "service cost less member contributions": "Service cost less member contributions",
    "interest cost": "Interest cost",
    "interest income on assets": "Interest income on assets",
    "interest on the asset ceiling": "Interest on the asset ceiling",
    "expected cost": "Expected expense in profit or loss",
    "expected benefit payments": "Expected benefit payments",
    "expected employer contributions": "Expected employer contributions",
    "expected closing obligation": "Expected closing obligation",
}
_MEMBERS = {
    "active members": "Active members",
    "yearly pay": "Yearly pay",
    "mean age": "Mean age",
    "mean service": "Mean service",
    "other members": "Other members",
}
_DURATION = "obligation", "duration in years"
_NOT_EXPERIENCE = ("redundancy", "transfer", "benefit_payments", "other")
_MOST_GROUPS = 40


def headline(say: Language, years: Years, remarks: Sequence[str]) -> Section:
    now, (then, last) = note.this_year(years), note.last_year(years)
    labels = {
        ("position", "obligation"): say("Defined benefit obligation"),
        ("position", "assets"): say("Less plan assets"),
        ("position", "asset_ceiling"): say("Effect of the asset ceiling"),
        ("position", "net"): say("Net liability, or asset (−)"),
        ("net", "profit_or_loss"): say("Expense in profit or loss"),
        ("net", "other_comprehensive_income"): say("Loss or gain (−) in other comprehensive income"),
        ("accumulated_oci", "closing"): say("Accumulated other comprehensive income, loss or gain (−)"),
        ("net", "paid_by_employer"): say("Paid by employer"),
    }
    columns = [(years.now.date, now), *[(then, last)] * bool(last)]
    empty = {("position", "assets"), ("position", "asset_ceiling")} - nonzero_keys(labels, columns)
    tiles = [Tile(labels[key], now[key]) for key in [*labels][3:6] if key in now]
    net = now["position", "net"]
    lead = say(
        "At {date}, the net defined benefit liability is {amount}.",
        date=years.now.date,
        amount=results.money(say, years, net),
    )
    if net < 0:
        lead = say(
            "At {date}, the net defined benefit asset is {amount}.",
            date=years.now.date,
            amount=results.money(say, years, -net),
        )
    summary = table("", {key: label for key, label in labels.items() if key not in empty}, columns)
    return Section(say("Headline figures"), [lead, summary, *remarks], tiles)


def by_cause(say: Language, years: Years) -> Section:
    """Returns the section that splits the note's line `experience` by cause. Its total equals that line."""

    def losses(year: Year) -> dict[str, float]:
        if not (year.lines("movement_causes") and year.lines("disclosure")):
            return {}
        causes = year.section("movement_causes", "amount")
        by_cause_of_exit = {cause: amount for cause, amount in causes.items() if cause not in _NOT_EXPERIENCE}
        by_cause_of_exit["pay_rise"] = year.section("movement")["pay_experience"]
        return by_cause_of_exit | {
            "other": year.lines("disclosure")["obligation", "experience"]
            - math.fsum(by_cause_of_exit.values())
        }

    text = say(
        "The total is the remeasurement for experience in the obligation. Actual and expected are numbers of "
        "members. Other includes earlier service of joiners, changes in the data, and any payment that no "
        "recorded exit accounts for."
    )
    return Section(say("Gain or loss by cause"), [text, experience.causes_table(say, years, losses)])


def _sensitivity_names(years: Years) -> list[str]:
    """Returns the names of the sensitivities to show.

    A default sensitivity to an index is left out if no benefit follows that index.
    """
    sensitivities = years.now.section("ias19", "sensitivity")
    indices = years.settings.assumptions.indices if sensitivities and not years.settings.scenarios else {}
    return [
        name
        for name, amount in sensitivities.items()
        if name.rpartition(" ")[0] not in indices
        or not math.isclose(amount, years.now.lines("ias19")[_OBLIGATION])
    ]


def _sensitivities(say: Language, years: Years) -> Table:
    header: list[Any] = [say("The obligation, with one assumption changed")]
    names = _sensitivity_names(years)
    rows: list[list[Any]] = [[say("As valued")], *([results.scenario_name(say, name)] for name in names)]
    for date, lines in years.this_and_last(lambda year: year.lines("ias19")):
        header += [date, say("Change")]
        base = lines[_OBLIGATION]
        rows[0] += [base, ""]
        for row, name in zip(rows[1:], names, strict=True):
            amount = lines.get(("sensitivity", name))
            row += [MISSING, ""] if amount is None else [amount, share(amount / base - 1) if base else ""]
    return Table(header, rows)


def _maturity(say: Language, columns: Columns) -> Table:
    due = [
        (heading, {line: amount for (section, line), amount in lines.items() if section == "maturity"})
        for heading, lines in columns
    ]
    labels = {line: results.worded(say, line) for line in due[0][1]} | {"total": say("Total")}
    with_totals = [(heading, amounts | {"total": math.fsum(amounts.values())}) for heading, amounts in due]
    return table(say("Payments for past service, not discounted"), labels, with_totals, has_total=True)


def _with_decimals(lines: Mapping[tuple[str, str], float]) -> dict[tuple[str, str], Any]:
    """Returns the lines with one decimal for ages, service and durations, and none for counts."""
    return {**lines} | {
        key: Figure(amount, 0 if key[1].endswith("members") else 1)
        for key, amount in lines.items()
        if key == _DURATION or (key[0] == "members" and key[1] != "yearly pay")
    }


def outlook(say: Language, years: Years) -> Iterator[Section]:
    if not years.now.lines("ias19"):
        return
    columns = years.this_and_last(lambda year: _with_decimals(year.lines("ias19")))
    text = say(
        "Each sensitivity is a whole valuation with one assumption changed and the others held, although "
        "they may move together. The employer bears the risk of lower interest rates, faster pay growth, and "
        "members who leave or die otherwise than assumed."
    )
    yield Section(say("Sensitivity"), [text, _sensitivities(say, years)])
    coming = {("coming year", line): say(label) for line, label in _COMING_YEAR.items()}
    parts: list[ReportPart] = [
        _maturity(say, years.this_and_last(lambda year: year.lines("ias19"))),
        table(say("Duration"), {_DURATION: say("Weighted average duration, in years")}, columns),
        table(say("Expected in the twelve months after"), coming, columns),
    ]
    if len(by_programme := years.now.parts("ias19_programmes")) > 1:
        key = "coming year", "service cost"
        costs = years.this_and_last(
            lambda year: {name: lines[key] for name, lines in year.parts("ias19_programmes").items()}
        )
        labels = {
            name: note.programme_name(say, name)
            for _, amounts in [(0, by_programme), *costs]
            for name in amounts
        }
        parts.append(table(say("That current service cost, by programme"), labels, costs))
    yield Section(say("Maturity and the coming year"), parts)


def history(say: Language, years: Years) -> Iterator[Section]:
    """Yields the section that shows the position at up to five dates, if there is more than one.

    Each earlier date has the position on which the next note opened, since that is the signed one.
    """
    by_date: dict[Any, Lines] = {}
    for year in reversed([years.now, *years.earlier]):
        lines = (
            note.this_year(years) if year is years.now else year.lines("disclosure") | note.position_of(year)
        )
        if year.since and year.lines("disclosure"):
            by_date[year.since] = by_date.get(year.since, {}) | note.position_in(lines, "opening")
        by_date[year.date] = lines
    columns = sorted(by_date.items(), reverse=True)[: EARLIER_DATES + 1]
    labels = {("position", line): say(text) for line, text in POSITION.items()} | {
        ("obligation", "experience"): say("Experience in the obligation, loss or gain (−)"),
        ("assets", "return_above_interest"): say("Return on assets, excluding interest"),
    }
    shown = nonzero_keys(labels, columns) | {("position", "net"), ("obligation", "experience")}
    if len(columns) > 1:
        figures = table("", {key: labels[key] for key in labels if key in shown}, columns)
        yield Section(say("History"), [figures, *note.without_earlier_run(say, [years.now, *years.earlier])])


def members(say: Language, years: Years) -> Section:
    columns = years.this_and_last(lambda year: _with_decimals(year.lines("ias19")))
    labels = {("members", line): say(text) for line, text in _MEMBERS.items()}
    parts: list[ReportPart] = [table("", labels, columns)] if years.now.lines("ias19") else []
    measures = {"members": say("Members"), "al": say("Defined benefit obligation")}
    parts += [
        results.by_column(say, years, "status", measures),
        *results.by_age(say, years.stored.frame("ages"), measures),
    ]
    return Section(say("Members"), parts)


def _of_groups(say: Language, years: Years, file: str) -> list[Columns]:
    """Returns the groups' columns from this file, in blocks that each fit the page."""
    known = [year for year in years.both if year.parts(file)]
    groups, across = [*years.now.parts(file)][:_MOST_GROUPS], 4 // max(len(known), 1)
    return [
        [
            (dated(say, group or say("(blank)"), year.date), year.lines(file, group))
            for group in groups[first : first + across]
            for year in known
            if year.lines(file, group)
        ]
        for first in range(0, len(groups), across)
    ]


def by_group(say: Language, years: Years) -> Iterator[Section]:
    parts: list[ReportPart] = [*note.tables(say, _of_groups(say, years, "disclosure_groups"))]
    labels = {
        _OBLIGATION: say("Defined benefit obligation"),
        _DURATION: say("Weighted average duration, in years"),
    }
    labels |= {("members", line): say(text) for line, text in _MEMBERS.items()}
    labels |= {
        ("sensitivity", name): say("The obligation: {scenario}", scenario=results.scenario_name(say, name))
        for name in _sensitivity_names(years)
    }
    labels |= {
        ("coming year", line): say("Next year: {line}", line=say(text)) for line, text in _COMING_YEAR.items()
    }
    labels |= {
        ("maturity", line): say("Payments: {when}", when=results.worded(say, line))
        for line in years.now.section("ias19", "maturity")
    }
    for block in _of_groups(say, years, "ias19_groups"):
        parts.append(table("", labels, [(heading, _with_decimals(lines)) for heading, lines in block]))
    if parts:
        sharing = say(
            "Payments and assets that were given only in total are shared among the groups, which is an "
            "estimate. Benefits paid are shared by what was held for each group's leavers and pensioners, "
            "contributions by service cost, and assets by the obligation at each date. At most {count} "
            "groups are shown.",
            count=_MOST_GROUPS,
        )
        yield Section(say("IAS 19 / PSAK 219 by group"), [sharing, *parts])
