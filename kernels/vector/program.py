"""Runs a function of one member over a batch of members."""

import struct
from collections.abc import Callable
from typing import Any

import numpy as np

from kernels import arrays
from kernels.arrays import Floats, Floats2, Floats3, Ints2, Rows
from kernels.vector import compiling, driver
from kernels.vector.data import Number, Table

LISTING = "listing"  # the name of the table that `list_row` takes
_LISTED_AT_ONCE = 1 << 17  # doubles, which stay in the processor's cache
_UNLIMITED = np.array([0, 1])


class Listing:
    """The rows that a function lists, by vector, field and member. Field 0 says whether a row is real."""

    def __init__(self, fields: int, most_rows: int, take: Callable[[Floats3], None]) -> None:
        """One member can list `most_rows` rows. `take` gets them in turns, and must copy what it keeps."""
        self._fields, self.take = fields, take
        self.memory = np.empty(2 + _LISTED_AT_ONCE + (most_rows + 1) * (1 + fields) * driver.WIDTH)
        self.counts = self.memory[:2].view(np.int64)
        self.counts[:] = 2, _LISTED_AT_ONCE

    def empty(self, width: int) -> None:
        self.take(self.memory[2 : self.counts[0]].reshape(-1, 1 + self._fields, width))
        self.counts[0] = 2


def real_rows(listed: Floats3) -> Floats2:
    """Returns the rows that are real, by row and field, without the field that says so."""
    return listed.transpose(0, 2, 1)[listed[:, 0] != 0][:, 1:]


class Memory(dict[str, int]):
    """The addresses of a batch's arrays, by name: its columns, tables and results."""

    def __init__(self, array: Callable[[str], Floats], order: Rows) -> None:
        """`array` finds each when it is first needed, and keeps it alive. A block is a range of `order`."""
        self.array, self.order = array, order

    def __missing__(self, name: str) -> int:
        array = self.array(name)
        return self.setdefault(name, arrays.address(array, (np.dtype(float), array.ndim)))


def _word(datum: compiling.Data) -> int:
    if isinstance(datum, Number):
        return struct.unpack("q", struct.pack("d", datum))[0]
    return datum.values.ctypes.data if isinstance(datum, Table) and not isinstance(datum.values, str) else 0


class Program:
    """A function with its arguments. The function returns a float for each name of a result."""

    def __init__(
        self, function: compiling.Function, *arguments: Any, width: int, careful: bool = False
    ) -> None:
        """`width` is how many members are valued at once: 1, or a power of two up to `driver.WIDTH`."""
        self.function, self.arguments, self.width, self.careful = function, arguments, width, careful
        self._shape, self.data = compiling.shape_of(arguments)
        self._words = np.array([*map(_word, self.data)], np.int64)
        named = ((position, getattr(datum, "values", None)) for position, datum in enumerate(self.data))
        self._named = {position: name for position, name in named if isinstance(name, str)}
        self._compiled: dict[bool, compiling.Compiled] = {}

    def run(self, blocks: Ints2, memory: Memory, listing: Listing | None = None) -> bool:
        """Value these blocks of members. Returns False if the batch must be started again.

        That happens once, at the first result that is not finite. From then on the program is careful.
        """
        if (careful := self.careful) not in self._compiled:
            self._compiled[careful] = compiling.compiled(
                self.function, self.arguments, self._shape, self.width, careful
            )
        compiled, words = self._compiled[careful], self._words.copy()
        for position, name in self._named.items():
            words[position] = listing.memory.ctypes.data if listing and name == LISTING else memory[name]
        columns: list[Any] = [self.data[position] for position in compiled.columns]
        call = driver.Call(
            compiled.code.address,
            self.width,
            words,
            memory.order,
            np.array(
                [(memory[column.name], column.by_place, column.is_alike) for column in columns], np.int64
            ).reshape(-1, 3),
            np.array([memory[name] for name in compiled.results], np.int64),
            arrays.aligned((len(columns) + len(compiled.results) + 1, driver.ROW_LENGTH), cleared=False),
            listing.counts if listing else _UNLIMITED,
        )
        load = driver.Load(*np.empty((3, driver.BLOCK_SIZE), np.uint32))
        blocks, outcome = blocks.copy(), driver.LIST_IS_FULL
        while outcome == driver.LIST_IS_FULL:
            outcome = driver.run_blocks(call, blocks, load, not careful)
            if outcome == driver.NOT_FINITE:
                self.careful = True
                return False
            if listing:
                listing.empty(self.width)
                blocks = blocks[(blocks[:, 0] < blocks[:, 1]).argmax() :]
        return True
