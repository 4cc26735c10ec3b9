"""A table's cells, as read from its source."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Table:
    source: str
    axes: tuple[str, ...]  # one or two of entry_age, age, service, year and term
    cells: list[tuple[float, ...]]  # the keys, then the value
    ultimate: list[tuple[float, ...]] = field(default_factory=list)  # by age, once the select cells run out
    centred: bool = False  # a missing entry age takes the nearest one, not the one below
    content: str = ""  # what the file says that it holds
    sex: str | None = None  # if its header names one
