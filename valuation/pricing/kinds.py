"""Groups a batch's blocks by the kernel that they need, and gives that kernel their columns."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from kernels.annuities.cells import DEPTHS
from kernels.arrays import Floats, Floats2, Ints2
from kernels.basis.layout import Lives
from kernels.census.blocks import JOINT_ANNUITIES, OWN_ANNUITIES
from kernels.service.member import Cell, Member
from kernels.vector.data import Column
from valuation.basis.careers import CELL_PLACES
from valuation.basis.payouts import ACTIVE_CATEGORY
from valuation.pricing.annuities import FEW_ROWS, Arranged

_OPTIONAL = ("salary", "pension", "heads", "elapsed", "past_pay", "married", "spouse_age")
_STACKED = ("increases", "balances", "pay_history", "columns")
_OF_ACTIVE_MEMBERS = ("salary", "balances", "past_pay", "married", "pay_history")


class Kind(NamedTuple):
    """Members who are valued by the same kernel, on the same tables."""

    category: int
    class_number: int
    sex: int
    cell_sharing: int  # OWN_ANNUITIES or JOINT_ANNUITIES, or 0 for those who share their cells
    depth: int  # how many cells each blends


def kinds_in(arranged: Arranged) -> Iterator[tuple[Kind, Ints2]]:
    """Yields each kind of member, with the (begin, stop) of each of its blocks in `Blocks.order`."""
    table: Any = np.asarray(arranged.blocks.table)
    shared, depths = table["cell_sharing"] < OWN_ANNUITIES, np.array(DEPTHS)
    depth = np.where(shared, table["depth"], depths[np.searchsorted(depths, table["depth"])]) * (
        table["depth"] > 0
    )
    if len(arranged.lives.age) < FEW_ROWS:
        depth = np.where(shared | (depth == 0), depth, depth.max(initial=0))
    fields = table["category"], table["class_number"], table["sex"], table["cell_sharing"] * ~shared, depth
    labels = np.ravel_multi_index(fields, [field.max(initial=0) + 1 for field in fields])
    order = np.argsort(labels, kind="stable")
    ranges = np.column_stack([table["begin"], table["stop"]])
    for numbers in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(order) else ():
        yield Kind(*(int(field[numbers[0]]) for field in fields)), ranges.take(numbers, axis=0)


def columns_in(lives: Lives) -> tuple[int, ...]:
    """Returns whether the lives have each optional column, and how many columns each stacked field has."""
    return *(len(getattr(lives, name)) > 0 for name in _OPTIONAL), *(len(getattr(lives, n)) for n in _STACKED)


def member_of(kind: Kind, lives: Lives, has_past_share: bool) -> Member:
    """Returns the `Member` from which a kernel is compiled: a `Column` stands for each of its values."""
    unread = () if kind.category == ACTIVE_CATEGORY else _OF_ACTIVE_MEMBERS
    names = ["age", "service", "retirement_age", "row", *["past_share"] * has_past_share]
    names += [name for name in _OPTIONAL if len(getattr(lives, name)) and name not in unread]
    fields: dict[str, Any] = {name: Column(name) for name in names}
    fields["whole_retirement_age"] = Column("retirement_age", is_alike=True)
    for name in _STACKED:
        count = 0 if name in unread else len(getattr(lives, name))
        fields[name] = tuple(Column(f"{name} {place}") for place in range(count))
    shares_cells = kind.depth > 0 and not kind.cell_sharing
    cells: Any = (
        (Column(f"{name} {depth}", by_place=True, is_alike=shares_cells) for name in Cell._fields)
        for depth in range(kind.depth)
    )
    return Member(
        **fields,
        cells=tuple(map(Cell._make, cells)),
        shares_cells=shares_cells,
        has_partners=kind.cell_sharing == JOINT_ANNUITIES,
    )


class Columns(dict[str, Floats]):
    """A batch's columns as a kernel reads them, by name. Each is made ready when it is first needed."""

    def __init__(self, arranged: Arranged) -> None:
        lives, placed = arranged.lives, arranged.placed
        stacked = {name: getattr(lives, name) for name in _STACKED}
        self._unconverted = lives._asdict() | _rows_of(
            stacked | {"number": placed.cell, "weight": placed.weight}
        )
        self[CELL_PLACES] = arranged.cells.at_birth

    def or_else(self, results: dict[str, Floats], name: str) -> Floats:
        """Returns the batch's column of this name, or else the array of this name in `results`."""
        return self[name] if name in self or name in self._unconverted or name == "row" else results[name]

    def __missing__(self, name: str) -> Floats:
        column = np.arange(len(self._unconverted["age"])) if name == "row" else self._unconverted[name]
        return self.setdefault(name, np.ascontiguousarray(column, float))


def _rows_of(arrays: dict[str, Floats2]) -> dict[str, Floats]:
    return {f"{name} {place}": row for name, array in arrays.items() for place, row in enumerate(array)}
