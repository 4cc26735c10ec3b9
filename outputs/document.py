"""The parts of a report, whether it becomes a page or a workbook."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from outputs.charts import Chart
from outputs.language import Figure, Language


class Code(str):
    """A setting, a formula or a hash, which is shown as it is written."""

    __slots__ = ()


@dataclass(frozen=True)
class Table:
    header: Sequence[Any]
    rows: Sequence[Sequence[Any]]
    text_columns: int = 1  # the others hold figures
    has_total: bool = False  # whether the last row is the total of the rows above it
    # Two columns that a workbook draws against the first: one as bars, and one as a line.
    drawn: tuple[int, int] | None = None


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Items:
    """A list of texts, shown with bullets or with boxes to tick."""

    texts: Sequence[str]
    to_tick: bool = False  # each has an empty box


@dataclass(frozen=True)
class Blank:
    """A labelled line to write on. `room` is its height, in lines."""

    label: str
    filled: str = ""
    room: int = 1


@dataclass(frozen=True)
class Tile:
    """A headline figure, which is shown large."""

    label: str
    value: float | Figure | str
    note: str = ""


ReportPart = str | Table | Heading | Items | Blank | Chart


@dataclass(frozen=True)
class Section:
    title: str
    parts: Sequence[ReportPart] = ()
    tiles: Sequence[Tile] = ()  # shown before the parts
    has_own_page: bool = False
    sheet: str = ""  # its name in a workbook, if the title is too long for one


@dataclass(frozen=True)
class Listing:
    """The list of every member, for a workbook. The rows are read a slice at a time."""

    title: str
    text: str
    header: Sequence[str]
    rows: int
    slices: Callable[[], Iterator[pl.DataFrame]]
    totals: Mapping[int, float]  # by column number, the figure in the report that the column should add up to


@dataclass(frozen=True)
class Report:
    title: str
    subtitle: str
    entity: str
    details: Sequence[tuple[str, str]]  # for the cover
    footer: str
    sections: Sequence[Section]
    appendices: Sequence[Section]
    say: Language

    def numbered(self) -> list[tuple[str, Section]]:
        """Returns each section with its number, and then each appendix with its letter."""
        main = [(str(number), section) for number, section in enumerate(self.sections, 1)]
        return main + [
            (self.say("Appendix {letter}", letter=chr(ord("A") + place)), section)
            for place, section in enumerate(self.appendices)
        ]
