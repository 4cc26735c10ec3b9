"""Lets classes share one program, by giving it each class's tables by name when it is run."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kernels.arrays import Floats, Ints2
from kernels.service.life import Basis
from kernels.vector import compiling
from kernels.vector.data import Number, Table
from kernels.vector.program import Listing, Memory, Program
from valuation.basis.careers import BY_CLASS

_NAME = "class table "  # and then its number


class ClassTables:
    """The assumed tables of one class, taken from its bases. It has one basis for each scenario."""

    def __init__(self, bases: Sequence[Basis]) -> None:
        self._bases = bases
        self._fields = tuple(tuple(getattr(basis, name) for name in BY_CLASS) for basis in bases)
        shape, data = compiling.shape_of(self._fields)
        self._tables = [datum for datum in data if isinstance(datum, Table)]
        self.arrays: tuple[Floats, ...] = tuple(table.values for table in self._tables)
        # A number cannot be given by name, so classes that differ in one have a program each.
        self.shape = shape, np.array([datum for datum in data if isinstance(datum, Number)]).tobytes()

    def by_name(self) -> list[Basis]:
        """Returns the bases with a name in place of each table, so that classes can share a program."""
        names = {
            id(table): Table(f"{_NAME}{place}", table.strides) for place, table in enumerate(self._tables)
        }
        return [
            basis._replace(**dict(zip(BY_CLASS, fields, strict=True)))
            for basis, fields in zip(self._bases, compiling.with_data(self._fields, names), strict=True)
        ]


class ForClass(NamedTuple):
    """A shared program, with the tables of one class."""

    program: Program
    arrays: tuple[Floats, ...]

    def run(self, blocks: Ints2, memory: Memory, listing: Listing | None = None) -> bool:
        """Runs the program on this class's tables.

        The arguments and the result are those of `Program.run`.
        """

        def array(name: str) -> Floats:
            if name.startswith(_NAME):
                return self.arrays[int(name.removeprefix(_NAME))]
            return memory.array(name)

        class_memory = Memory(array, memory.order)
        class_memory.update(memory)
        finished = self.program.run(blocks, class_memory, listing)
        # The next class reads the same columns, but other tables.
        memory.update(
            {
                name: class_memory[name]
                for name in class_memory.keys() - memory.keys()
                if not name.startswith(_NAME)
            }
        )
        return finished
