"""The settings that may cure a kind of bad row, where the fault can lie in how the file is read."""

from collections.abc import Collection, Iterator

from inputs.census.cells import CODED, MONEY
from inputs.census.identities import IDENTITIES
from inputs.census.reader import Census
from inputs.errors import Answer, quoted, shown


def advice_for(census: Census, kinds: Collection[str]) -> Iterator[tuple[str, Answer | None]]:
    """Yields advice for these `kinds` of bad row, each with the settings that it suggests or with None."""
    join_headers = [
        columns.header_by_name["join_date"]
        for columns in census.columns
        if "join_date" in columns.header_by_name
    ]
    if "membership longer than service" in kinds and join_headers and not census.has("hire_date"):
        yield (
            f"{shown(join_headers[0])} is read as the date of joining the plan. If it is the date of hire, "
            f"set [census] columns = {{ hire_date = {quoted(join_headers[0])} }}.",
            {("columns", "hire_date"): join_headers[0]},
        )
    faults = [kind.partition(" ")[::2] for kind in kinds]
    names = [name for fault, name in faults if fault in ("unreadable", "impossible") and census.has(name)]
    names += ["hire_date"] * ("service longer than age" in kinds and census.has("hire_date"))
    names += ["exit_date"] * ("has left" in kinds and census.has("exit_date"))
    if names := [name for name in names if name not in (*CODED, *IDENTITIES)]:
        cell = "1970-01-01" if names[0].endswith("_date") else "?"
        yield (
            "If the file has its own way to write an empty cell, give that text under [census], as in "
            f'values.{names[0]} = {{ "{cell}" = "" }}.',
            None,
        )
    if "has left" in kinds and census.has("status"):
        yield (
            'If a status always means that the member has left, map it to "left" in [census] values.status.',
            None,
        )
    if any(f"unreadable {name}" in kinds for name in MONEY):
        yield (
            "An amount may have a currency's sign or ISO code. For thousands, set [census] amounts_in.",
            None,
        )
    if any(name.endswith("_date") and f"unreadable {name}" in kinds for name in names):
        yield 'For dates in another form, set [census] date_format to a pattern such as "%d%m%Y".', None
    if any(file.is_workbook for file in census.files) and any(
        f"unreadable {name}" in kinds and not name.endswith("_date") for name in names
    ):
        yield "If a number is shown as a date or a time, give its cell the format of a number.", None
