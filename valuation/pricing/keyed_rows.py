"""Rows of numbers that are added up under distinct keys."""

from typing import Any

import numpy as np

from kernels.arrays import Floats2, Ints, Ints2
from kernels.vector import registry
from kernels.vector.registry import new_registry


def _widened(rows: Any, count: int, width: int) -> Any:
    grown = np.zeros((count, width), rows.dtype)
    grown[: len(rows), : rows.shape[1]] = rows
    return grown


class KeyedRows:
    """A growing table that adds up rows of numbers under their keys.

    Later keys and rows may be wider than earlier ones. The narrower ones are padded with 0.
    """

    def __init__(self, key_width: int, width: int) -> None:
        self.registry, self.rows = new_registry(1, key_width), np.zeros((1, width))

    @property
    def keys(self) -> Ints2:
        return self.registry.keys[: self.registry.size[0]]

    @property
    def sums(self) -> Floats2:
        """The total under each key, in the order of `keys`."""
        return self.rows[: self.registry.size[0]]

    def make_room(self, new_keys: int, key_width: int = 0, width: int = 0) -> None:
        """Makes room for this many new keys, and for keys and rows of at least these widths."""
        known, room = self.keys, len(self.registry.keys)
        if len(known) + new_keys > room or key_width > known.shape[1]:
            room = 2 * (len(known) + new_keys) + 1
            self.registry = new_registry(room, max(known.shape[1], key_width))
            self._numbered(known)
        if len(self.rows) != room or width > self.rows.shape[1]:
            self.rows = _widened(self.rows[: len(known)], room, max(self.rows.shape[1], width))

    def add(self, keys: Ints2, rows: Floats2) -> Ints:
        """Adds each row to the total of its key, and returns each key's number."""
        self.make_room(len(keys), keys.shape[1], rows.shape[1])
        numbers = self._numbered(keys)
        registry.add_rows(numbers, rows, self.rows)
        return numbers

    def _numbered(self, keys: Ints2) -> Ints:
        numbers, width = np.empty(len(keys), np.int64), self.registry.keys.shape[1]
        registry.number_all(
            self.registry, keys if keys.shape[1] == width else _widened(keys, len(keys), width), numbers
        )
        return numbers
