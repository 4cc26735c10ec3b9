"""A table's cells, as read from its source."""

from dataclasses import dataclass, field

BY_BANDS = "rates by bands of ages"
LONGEST_NAME = 200
RATES = ("q", "central", "spot")
UNITS = {"fraction": 1.0, "percent": 100.0, "per_mille": 1000.0}


@dataclass(frozen=True)
class TableSelection:
    """Which part of a file holds a table. What is not given is worked out from the file."""

    sheet: str | None = None
    column: str | None = None
    unit: str | None = None
    number: int | None = None  # from 1, of tables that follow each other
    rates: str | None = None  # one of RATES: what the values are, where the file leaves a doubt
    any_key: bool = False  # for a formula, the first column may be a key of any name
    is_curve: bool = False  # so that its terms may run across the sheet


@dataclass(frozen=True)
class Table:
    source: str
    axes: tuple[str, ...]  # one or two of entry_age, age, service, year and term
    cells: list[tuple[float, ...]]  # the keys, then the value
    ultimate: list[tuple[float, ...]] = field(default_factory=list)  # by age, once the select cells run out
    centred: bool = False  # a missing entry age takes the nearest one, not the one below
    content: str = ""  # what the file says that it holds
    sex: str | None = None  # if its header names one
    how_read: str = field(default="", compare=False)  # the sheet, column and unit that were read; not stored
    name: str = field(default="", compare=False)  # the file's own title for it; not stored
