"""The workbook's list of members: the data that were used, and each one's share of the report's figures."""

from collections.abc import Iterator

import polars as pl

from inputs.census import own_columns
from inputs.settings.values import STATUSES
from outputs.document import Listing
from outputs.language import Language
from valuation.batch.member_files import DESCRIPTION
from valuation.commands.reporting.years import Years
from valuation.runs import slices
from valuation.runs.stored import Stored

# The columns of the census that the engine knows. Any other keeps the user's name.
_DATA = {
    "member_id": "Member",
    "status": "Status",
    "sex": "Sex",
    "joint_id": "Joint status",
    "age": "Age",
    "service": "Years of service",
    "salary": "Yearly pay",
    "count": "Number of members in the row",
    "pension": "Yearly pension",
    "contributions": "Member's contributions so far",
    "retirement_age": "Retirement age",
    "spouse_age": "Spouse's age",
    "spouse_sex": "Spouse's sex",
    "married": "Married",
    "birth_date": "Date of birth",
    "hire_date": "Date of hire",
    "pension_start_date": "Start of the pension",
}
_COST_OF_PERIOD = "current_service_cost"


def _data(say: Language, stored: Stored, carried: list[str], rows: slice) -> pl.DataFrame:
    """Returns these members' census data, with codes in words.

    `carried` names the further columns to list.
    """
    census = stored.census(rows=rows).drop("stored al")
    census = census.select(name for name in census.columns if name in (*DESCRIPTION, *stored.terms))
    further = stored.columns("members", [name for name in carried if name not in census.columns], rows)
    words = {name: say(name) for name in STATUSES} | {
        "M": say("Male"),
        "F": say("Female"),
        "unknown": say("(blank)"),
        "1": say("Yes"),
        "0": say("No"),
    }
    worded = (
        pl.selectors.by_name("status", "sex", "spouse_sex", "married", require_all=False)
        .cast(pl.String)
        .replace(words)
    )
    plain = census.with_columns(further).with_columns(worded)
    is_text = ~(pl.selectors.numeric() | pl.selectors.date())
    is_number = pl.selectors.float()
    return plain.with_columns(is_text.cast(pl.String), pl.when(is_number.is_finite()).then(is_number))


def _figures(say: Language, years: Years, purpose: str) -> dict[str, tuple[str, str, float]]:
    """Returns the list's columns of amounts, by heading.

    Each has the result file and the column to which it is proportional, and the report's total for it.
    """
    totals, note = years.record["totals"], years.now.lines("disclosure")
    if purpose == "funding":
        names = {
            "al": say("Actuarial liability"),
            "nc": say("Normal cost"),
            "solvency": say("Solvency liability"),
        }
        return {label: ("members", name, totals[name]) for name, label in names.items() if name in totals}
    figures = {say("Defined benefit obligation"): ("members", "al", totals["al"])}
    cost = note.get(("obligation", _COST_OF_PERIOD), 0.0)
    if years.stored.has("disclosure_members.parquet"):
        figures[say("Current service cost of the period")] = "disclosure_members", _COST_OF_PERIOD, cost
    elif years.stored.has("disclosure_notes.parquet") and totals["nc"]:
        figures[say("Current service cost of the period, shared by estimate")] = "members", "nc", cost
    if coming := years.now.lines("ias19").get(("coming year", "service cost")):
        figures[say("Current service cost of the coming year")] = "members", "nc", coming
    return figures


def of(say: Language, years: Years, purpose: str) -> Listing:
    """Returns the list of members. Its rows are read only when the workbook is written."""
    stored, totals, output = years.stored, years.record["totals"], years.settings.output
    figures, carried = _figures(say, years, purpose), [*dict.fromkeys(output.keep + output.group_by)]
    has_leavers = any(file == "disclosure_members" for file, _, _ in figures.values())
    count = stored.length("disclosure_members") if has_leavers else stored.rows

    groups = [name for name in output.group_by if name not in (*DESCRIPTION, _COST_OF_PERIOD, "opening_date")]

    def amounts(file: str, name: str, total: float, rows: slice) -> pl.Series:
        column = stored.columns(file, [name], rows)[name]
        # Interest to the year's end, or the user's own total, scales every member's normal cost alike.
        return column * (total / totals["nc"]) if name == "nc" and totals["nc"] else column

    def each_slice() -> Iterator[pl.DataFrame]:
        for rows in slices.of(count):
            data = _data(say, stored, carried, rows)
            if has_leavers:
                left = stored.columns("disclosure_members", ["member_id", *groups], rows).slice(len(data))
                left = left.cast({name: data.schema[name] for name in left.columns})
                data = pl.concat([data, left.with_columns(status=pl.lit(say("has left")))], how="diagonal")
            columns = [amounts(*source, rows) for source in figures.values()]
            padded = [column.extend_constant(0.0, len(data) - len(column)) for column in columns]
            yield data.with_columns(column.alias(f"figure {place}") for place, column in enumerate(padded))

    own_names = {own_columns.key_of(name): name for name in own_columns.ADDED}
    names = _data(say, stored, carried, slice(0, 0)).columns
    header = [say(_DATA[name]) if name in _DATA else own_names.get(name, name) for name in names]
    text = say(
        "The list has each member, with the data that were used. Its columns add up to the report's figures."
    )
    if has_leavers:
        text += f" {say('Those who left in the period come last, with only their service cost.')}"
    sums = {place: total for place, (_, _, total) in enumerate(figures.values(), len(header))}
    return Listing(say("List of members"), text, [*header, *figures], count, each_slice, sums)
