"""Reads or adds to several neighbouring values of a table at once, where each member has their own place.

Memory holds a row for each member, and a vector one value of every member. So both need a transposition.
"""

from collections.abc import Sequence

from kernels.vector.instructions import Instructions, Value


def _shuffled(code: Instructions, size: int, places: Sequence[int], first: str, second: str) -> str:
    """Picks from two vectors of this size."""
    vector, chosen = f"<{size} x double>", ", ".join(f"i32 {place}" for place in places)
    return code.named(f"shufflevector {vector} {first}, {vector} {second}, <{len(places)} x i32> <{chosen}>")


def _transposed(code: Instructions, rows: list[str], length: int, columns: Sequence[int]) -> list[str]:
    """These columns of the rows. The length is a power of two, and no more than the number of rows."""

    def joined(rows: list[str], size: int, places: Sequence[int]) -> list[str]:
        return [_shuffled(code, size, places, *pair) for pair in zip(rows[::2], rows[1::2], strict=True)]

    # First each row's value is put beside the next row's. A key is the column that comes first.
    parts = {
        key: joined(rows, length, [place + row for place in range(key, length, 2) for row in (0, length)])
        for key in sorted({column % 2 for column in columns})
    }
    # Then each step keeps every other such pair, until one column is left.
    stride = 2
    while stride < length:
        parts = {
            key: joined(
                parts[key % stride], length, [n for n in range(2 * length) if n // 2 % 2 == key // stride]
            )
            for key in sorted({column % (2 * stride) for column in columns})
        }
        stride *= 2
    while length < len(rows):
        parts, length = (
            {key: joined(part, length, range(2 * length)) for key, part in parts.items()},
            2 * length,
        )
    return [parts[column][0] for column in columns]


def read_together(code: Instructions, pointer: Value, offsets: list[int]) -> list[Value]:
    first, length = offsets[0], 1 << (offsets[-1] - offsets[0]).bit_length()
    rows = [
        code.named(f"load <{length} x double>, ptr {name}, align 8") for name in code.pointers(pointer, first)
    ]
    columns = _transposed(code, rows, length, [offset - first for offset in offsets])
    return [code.value("double", True, column) for column in columns]


def _add_at(code: Instructions, place: str, vector: str, terms: str) -> None:
    total = code.named(f"fadd {vector} {code.named(f'load {vector}, ptr {place}, align 8')}, {terms}")
    code.write(f"store {vector} {total}, ptr {place}, align 8")


def add_together(code: Instructions, pointer: Value, offset: int, terms: list[str]) -> None:
    """Writes the addition of these terms to a table.

    An even number of terms go to as many neighbouring values. A single term goes to a tally that is a whole
    vector.
    """
    if len(terms) == 1 or code.width == 1:
        for shifted, term in enumerate(terms, offset):
            _add_at(code, code.pointers(pointer, shifted)[0], code.vector, term)
        return
    length = 2 if len(terms) % code.width else code.width
    for first in range(0, len(terms), length):
        next_terms, members = terms[first : first + length], range(code.width)
        if length == code.width:
            rows = _transposed(code, next_terms, length, members)
        else:
            rows = [
                _shuffled(code, code.width, (member, code.width + member), *next_terms) for member in members
            ]
        while len(rows) > 1 and not pointer.varies:
            rows = [*rows[2:], code.named(f"fadd <{length} x double> {rows[0]}, {rows[1]}")]
        for place, row in zip(code.pointers(pointer, offset + first), rows, strict=True):
            _add_at(code, place, f"<{length} x double>", row)
