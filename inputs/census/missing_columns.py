"""Asks for the columns that a census must have and lacks, and says which of its own may be meant."""

import datetime
import re

from inputs.census import headers
from inputs.census.census_file import CensusFile, reading
from inputs.census.columns import Columns
from inputs.census.needs import Needs
from inputs.census.sample import Sample
from inputs.errors import OpenQuestion, quoted, shown

NOT_KNOWN = "FILL THIS IN"
_WORD_FOR = {"salary": "pay", "hire_date": "hire", "birth_date": "birth", "pension": "pension"}
_MOST_HEADERS = 30


def _lacking(file: CensusFile, columns: Columns, needs: Needs) -> list[tuple[str, ...]]:
    """Returns, for each required item that the file lacks, the columns that could give it."""
    needed = [("member_id",), *[("sex",)] * needs.sex, ("birth_date", "age")]
    if file.lists_exits:
        needed = [("member_id",), ("exit_date", "exit_reason")]
    elif "status" not in columns.header_by_name and file.default_status in (None, "active"):
        needed += [("hire_date", "service", "service_months"), *[("salary",)] * needs.pay]
    elif "status" not in columns.header_by_name:
        needed += [("pension",)]
    return [names[:2] for names in needed if not {*names} & {*columns.header_by_name}]


def _guess(name: str, columns: Columns, sample: Sample) -> str:
    """Returns the unused header that most likely gives `name`, by its words or else by its cells."""
    named = [header for header in sample.headers if _WORD_FOR.get(name) in headers.words(header)]
    if name == "hire_date" and "join_date" in columns.header_by_name:
        named.append(columns.header_by_name["join_date"])
    fitting = (header for header in sample.headers if sample.could_be(name, header))
    return named[0] if named else next(fitting, NOT_KNOWN)


def _likely_causes(file: CensusFile, lacking: list[str]) -> str:
    if file.lists_exits and file.is_workbook:
        return "If the exits are on another sheet, set [census] exits_sheet. "
    if len(file.headers) == 1 and len(re.findall(r"\S+", file.headers[0])) > 2:
        return (
            "They seem to be separated by spaces. A census needs commas, semicolons, tabs or bars, because "
            "a name or an empty cell would move the others. Split them in a spreadsheet program. "
        )
    if "salary" in lacking:
        return "Pay is needed because a formula, the cost method or a result depends on it. "
    return ""


def question(file: CensusFile, columns: Columns, needs: Needs, today: datetime.date) -> OpenQuestion | None:
    """Returns the error to raise if the file lacks a required column, or None if it lacks none."""
    if not (lacking := _lacking(file, columns, needs)):
        return None
    message = (
        f"{file.name} has no column for {', nor for '.join(' or '.join(names) for names in lacking)}. "
        f"Its columns are {', '.join(map(shown, file.headers[:_MOST_HEADERS]))}. "
        f"{_likely_causes(file, [names[0] for names in lacking])}"
    )
    if "pension" in columns.header_by_name and lacking[0][0] in ("hire_date", "salary"):
        return OpenQuestion(
            f"{message}If its members are not active, add a status column, or set [census] "
            f'default_status = {{ {quoted(file.short_name)} = "pensioner" }}.',
            {("default_status", file.short_name): "pensioner"},
        )
    with reading(file.name):
        guesses: dict[str, str] = {}
        for name, *_ in lacking:
            taken = {name: header for name, header in guesses.items() if header != NOT_KNOWN}
            unread = [header for header in columns.unused if header not in taken.values()]
            guesses[name] = _guess(
                name, columns, Sample([file], columns.header_by_name | taken, unread, today)
            )
    listed = ", ".join(f"{name} = {quoted(header)}" for name, header in guesses.items())
    return OpenQuestion(
        f"{message}Rename one, or set [census] columns = {{ {listed} }}.",
        {("columns", name): header for name, header in guesses.items()},
    )
