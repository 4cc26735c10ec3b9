"""The tables in one file of the Society of Actuaries, and its site's export of them to CSV or Excel."""

import dataclasses
from dataclasses import dataclass

from inputs.errors import InputError, quoted, shown
from inputs.files.grid import Grid
from inputs.tables.table import LONGEST_NAME, Table

_AXES = {"attained age": "age", "duation": "duration"}
_MOST_LISTED = 12


@dataclass(frozen=True)
class Listed:
    """One of the tables in a file, as the file lists it."""

    axes: tuple[str, ...]  # as the file names them, in lower case
    cells: list[tuple[float, ...]]
    first_duration: int  # most files count the first year as 1, and some as 0
    description: str

    @property
    def from_zero(self) -> list[tuple[float, ...]]:
        """The cells, with durations counted from 0."""
        return [(*cell[:-2], cell[-2] - self.first_duration, cell[-1]) for cell in self.cells]


def chosen(tables: list[Listed], content: str, name: str, source: str, number: int | None) -> Table:
    """Returns the table to use from a file. `number` chooses among several, and counts from 1.

    A table that is chosen by number is named by its own description, and not by the file's title.
    """
    table = _as_one_table(tables, content, source, number)
    description = tables[number - 1].description if number and len(tables) > 1 else ""
    return dataclasses.replace(table, name=" ".join((description or name).split())[:LONGEST_NAME])


def _as_one_table(tables: list[Listed], content: str, source: str, number: int | None) -> Table:
    """Returns the numbered table, the only table, or a select table joined with its ultimate table."""
    if number is not None:
        if not 1 <= number <= len(tables):
            raise InputError(
                f"{source}: the file has {len(tables)} tables. Choose one from 1 to {len(tables)}."
            )
        tables = [tables[number - 1]]
    shapes, first = [tuple(_AXES.get(name, name) for name in table.axes) for table in tables], tables[0]
    if not first.cells:
        raise InputError(f"{source} has a table with no values. Download it again.")
    if shapes == [("age",)] or (shapes == [("age", "year")] and content in ("Projection Scale", "")):
        return Table(source, shapes[0], first.cells, content=content)
    if shapes == [("duration",)]:
        return Table(source, ("service",), first.from_zero, content=content)
    if shapes in ([("age", "duration")], [("age", "duration"), ("age",)]):
        ultimate = tables[1].cells if len(tables) == 2 else []
        return Table(
            source, ("entry_age", "service"), first.from_zero, ultimate, centred=True, content=content
        )
    if len(tables) > 1:
        listed = "".join(
            f"\n  {quoted(f'{source}#{place}')}  # {shown(table.description.strip()[-70:])}"
            for place, table in enumerate(tables[:_MOST_LISTED], 1)
        )
        raise InputError(
            f"{source} holds {len(tables)} tables that are not one select and ultimate pair. "
            f"Choose one by its number:{listed}"
        )
    raise InputError(
        f"{source} is a table by {' and '.join(shapes[0])} ({content}). "
        "Give one by age, by duration, by entry age and duration, or an improvement scale by age and year."
    )


def is_export(grid: Grid) -> bool:
    """Whether the grid is laid out as the Society's site exports its tables."""
    return bool(grid.text.width and (grid.text[:, 0] == "Row\\Column").any())


def _read_listed(rows: list[list[str]]) -> Listed:
    top = next(place for place, row in enumerate(rows) if row[0] == "Row\\Column")
    facts = {row[0].rpartition("->")[2].rstrip(":"): [*filter(None, row[1:])] for row in rows[:top]}
    axes = tuple(name.lower() for name in facts.get("id") or facts.get("AxisName") or ["age"])
    scale, columns = 10.0 ** float(next(iter(facts.get("Scaling Factor", [])), 0)), rows[top][1:]
    cells: list[tuple[float, ...]] = [
        (int(row[0]), *[int(column)] * (len(axes) > 1), float(cell.replace(",", ".")) / scale)
        for row in rows[top + 1 :]
        for column, cell in zip(columns, row[1:], strict=True)
        if cell
    ]
    first = int(min([1, *(cell[-2] for cell in cells)]))
    return Listed(axes, cells, first, " ".join(facts.get("Table Description", [])))


def read_export(grid: Grid, source: str, number: int | None) -> Table:
    rows = grid.rows(0, len(grid.text))
    starts = [place for place, row in enumerate(rows) if row[0].startswith("Table #")] or [0]
    content, name = (
        next((row[1] for row in rows if row[0] == label), "") for label in ("Content Type:", "Table Name:")
    )
    try:
        tables = [
            _read_listed(rows[first:stop]) for first, stop in zip(starts, [*starts[1:], None], strict=True)
        ]
    except (ValueError, OverflowError, StopIteration) as error:
        raise InputError(
            f"{source} has a cell or label that is not a number ({error}). Correct it."
        ) from None
    return chosen(tables, content, name, source, number)
