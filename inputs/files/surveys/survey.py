"""What is found in a workbook, in the same form for every format. Rows and columns count from 0."""

import datetime
import enum
from collections.abc import Collection
from dataclasses import dataclass, field

from inputs.files.dates import DAY_ZERO

LONGEST_GAP = 30  # empty rows or columns, where a format lets us shorten them
_LONGEST_RUN = 256  # the most repeated cells that count as filled, since repeats take no room in the file


class Saved(enum.Enum):
    """The result that is saved with a formula."""

    NOTHING = enum.auto()
    ZERO = enum.auto()  # a real 0, or what a program writes when it cannot calculate
    VALUE = enum.auto()


@dataclass
class SheetSurvey:
    filled: int = 0  # cells
    rows: set[int] = field(default_factory=set)  # those with a filled cell
    columns: set[int] = field(default_factory=set)
    hidden_rows: set[int] = field(default_factory=set)
    merged: list[tuple[int, int, int]] = field(default_factory=list)  # column, first row and last row
    formulas: set[tuple[int, Saved]] = field(default_factory=set)  # by column

    def fill(self, row: int, columns: Collection[int]) -> None:
        self.rows.add(row)
        self.columns.update(columns)
        self.filled += min(len(columns), _LONGEST_RUN)

    @property
    def size(self) -> tuple[int, int]:
        """The numbers of rows and columns that the reader holds in memory, whether filled or not."""
        if not self.filled:
            return 0, 0
        return max(self.rows) + 1, max(self.columns) - min(self.columns) + 1

    @property
    def columns_to_read(self) -> set[int]:
        """The columns that have a filled cell, and the empty columns that follow them closely."""
        return {column + step for column in self.columns for step in range(LONGEST_GAP)}

    def uncalculated(self, asks_to_calculate: bool) -> list[int]:
        """Returns the columns whose formulas seem never to have been calculated.

        A column of zeros is believed if another formula has a value, unless the workbook itself asks to be
        calculated when it is opened.
        """
        columns = {kind: {column for column, saved in self.formulas if saved is kind} for kind in Saved}
        doubts_zeros = asks_to_calculate or not columns[Saved.VALUE]
        zeros = columns[Saved.ZERO] - columns[Saved.VALUE] if doubts_zeros else set()
        return sorted(columns[Saved.NOTHING] | zeros)


@dataclass
class Survey:
    sheets: list[SheetSurvey] = field(default_factory=list)  # in the workbook's order
    day_zero: datetime.date = DAY_ZERO  # from which a date's serial number counts
    asks_to_calculate: bool = False
    has_password: bool = False
    opens_every_sheet: bool = False  # whether the reader loads them all, even to read one
    rewritten: dict[str, bytes] = field(default_factory=dict)  # parts of the archive, to read in their place
