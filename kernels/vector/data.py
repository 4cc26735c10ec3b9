"""The arguments that a kernel reads when it runs. Every other argument is compiled into it.

Two arguments are the same data only if they are the same object.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from kernels.vector.graph import Symbol, recording

READ_AT_ONCE = 8  # neighbours in a table. So its array must go on for as many values past the last in use.


class Number(float):
    """A float that can change without a new kernel."""


@dataclass(eq=False)
class Column:
    """A float for each member, which is given by name when the kernel is run."""

    name: str
    by_place: bool = False  # it is in the order of the blocks, not of the census
    is_alike: bool = False  # it is read only through `alike`, and the last member's value serves the block


def _index_of(key: Any, stride: int) -> tuple[Symbol, int]:
    """The key times the stride, less any constant that was added to it, and that constant."""
    graph, shift = key.graph, 0
    if (known := (key.number, stride)) not in graph.indices:
        while key.node.operation in ("+", "-") and type(added := key.operands[1]) is float:
            shift, key = shift + int(added if key.node.operation == "+" else -added), key.operands[0]
        graph.indices[known] = graph.free("index", key * stride), shift
    return graph.indices[known]


@dataclass(eq=False)
class Table:
    """Floats that are read at whole keys. The place of one is the sum of each key times its stride."""

    values: Any  # a flat array, or the name of one that is given when the kernel is run
    strides: tuple[int, ...] = (1,)

    @classmethod
    def of(cls, values: Any) -> "Table":
        array = np.asarray(values, float)
        return cls(
            np.r_[array.ravel(), np.full(READ_AT_ONCE, np.nan)],
            tuple(math.prod(array.shape[axis + 1 :]) for axis in range(array.ndim)),
        )

    def _place(self, keys: Any) -> tuple[Any, int]:
        """The values, moved on by each key that is a symbol, and the offset that the other keys make."""
        values, offset = self.values, 0
        for key, stride in zip(keys if isinstance(keys, tuple) else (keys,), self.strides, strict=True):
            if type(key) is Symbol:
                index, shift = _index_of(key, stride)
                values, offset = key.graph.pair("moved", values, index), offset + shift * stride
            else:
                offset += int(key) * stride
        if type(values) is not Symbol and offset < 0:
            raise IndexError(f"the keys {keys} lie before the table")
        return values, offset

    def __getitem__(self, keys: Any) -> float:
        values, offset = self._place(keys)
        if type(values) is Symbol:
            return values.graph.free("read", values, detail=offset)
        return float(values[offset])

    def add(self, keys: Any, *terms: float) -> None:
        """Add the terms to the value at these keys, and to the values that follow it.

        A plain table takes an even number of terms. `Tallies` take one.
        """
        values, offset = self._place(keys)
        if type(values) is Symbol:
            values.graph.scope.terms.setdefault((values.number, offset), []).append(terms)
        else:
            values[offset : offset + len(terms)] += terms


class Tallies(Table):
    """Running totals at keys that are `alike`, kept apart for each place in a vector, which is quick.

    The array's last axis is the place. It has the length `driver.WIDTH`, and counts in the strides.
    """

    def take(self, keys: Any) -> float:
        """What earlier loops have added for this member. It is then 0 again, for the next member."""
        values, offset = self._place(keys)
        if type(values) is Symbol:
            return values.graph.fixed("take", values, detail=offset)
        taken, values[offset] = float(values[offset]), 0.0
        return taken


def list_row(test: bool, rows: Any, *fields: float) -> None:
    """Add a row to the list if the test holds. On floats, `rows` is a Python list."""
    graph = recording.get()
    if graph is not None and test is not False:
        graph.effect("list", rows.values, graph.free("==", 0.0, 0.0) if test is True else test, *fields)
    elif test:
        rows.append(fields)
