"""Array and record annotations, from which each kernel's one compiled signature is read."""

import functools
import math
import typing
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = Annotated[NDArray[np.float64], np.float64, 1]
Floats2 = Annotated[NDArray[np.float64], np.float64, 2]
Floats3 = Annotated[NDArray[np.float64], np.float64, 3]
Floats4 = Annotated[NDArray[np.float64], np.float64, 4]
Floats6 = Annotated[NDArray[np.float64], np.float64, 6]
Ints = Annotated[NDArray[np.int64], np.int64, 1]
Ints2 = Annotated[NDArray[np.int64], np.int64, 2]
Ints3 = Annotated[NDArray[np.int64], np.int64, 3]
Codes = Annotated[NDArray[np.int8], np.int8, 1]
Shorts = Annotated[NDArray[np.int16], np.int16, 1]
Hashes = Annotated[NDArray[np.uint64], np.uint64, 1]
# Unsigned, so that indexing with them needs no test for a negative index.
Rows = Annotated[NDArray[np.uint32], np.uint32, 1]

# A record's arrays have a fixed shape, written after the type: Annotated[Numbers, 4, 100].
Numbers = NDArray[np.float64]
Wholes = NDArray[np.int64]
_CACHE_LINE = 64


class Record:
    """Named numbers and arrays in one piece of memory. A kernel is handed only its address."""


R = TypeVar("R", bound=Record)
R_co = TypeVar("R_co", bound=Record, covariant=True)


class Many(Protocol[R_co]):
    """An array of records."""

    def __len__(self) -> int: ...
    def __getitem__(self, place: Any) -> R_co: ...


@functools.cache
def dtype_of(record: Any) -> np.dtype[Any]:
    """Returns the NumPy type of a record. Its arrays of doubles come first, so they start on cache lines."""
    fields: list[Any] = []
    for name, kind in record.__annotations__.items():
        if typing.get_origin(kind) is Annotated:
            element = {Numbers: "f8", Wholes: "i8"}[kind.__origin__]
            fields.append((name, element, kind.__metadata__))
        else:
            fields.append((name, {float: "f8", int: "i8", bool: "?"}[kind], ()))
    return np.dtype(sorted(fields, key=lambda field: (not field[2], field[1] != "f8")), align=True)


def aligned(shape: tuple[int, ...], dtype: Any = float, cleared: bool = True) -> Any:
    """Returns an array that starts on a cache line. It is filled with 0 only if `cleared`."""
    size = np.dtype(dtype).itemsize * math.prod(shape)
    spare = (np.zeros if cleared else np.empty)(size + _CACHE_LINE, np.uint8)
    skip = -spare.ctypes.data % _CACHE_LINE
    return spare[skip : skip + size].view(dtype).reshape(shape)


def zeros(record: Any, count: int) -> Any:
    return aligned((count,), dtype_of(record)).view(np.recarray)


def many(record: type[R], rows: Sequence[Mapping[str, Any]]) -> Any:
    """Returns an array with a record for each row. A field that a row leaves out is 0."""
    records = zeros(record, len(rows))
    plain = records.view(np.ndarray)
    for name in {name for row in rows for name in row}:
        column = plain[name]
        for place, row in enumerate(rows):
            column[place] = row.get(name, 0)
    return records


def one(record: type[R], **values: Any) -> R:
    """Returns a single record. In Python, its numbers read as arrays of no dimension."""
    return many(record, [values]).reshape(())


@functools.cache
def layout_of(kind: Any) -> tuple[np.dtype[Any], int] | None:
    """Returns the type and the number of dimensions of the array that an annotation stands for.

    A single record has 0 dimensions. For an annotation that is no array or record, it returns None.
    """
    if typing.get_origin(kind) is Annotated:
        return np.dtype(kind.__metadata__[0]), kind.__metadata__[1]
    if typing.get_origin(kind) is Many:
        return dtype_of(typing.get_args(kind)[0]), 1
    return (dtype_of(kind), 0) if issubclass(kind, Record) else None


def check(value: Any, layout: tuple[np.dtype[Any], int]) -> None:
    dtype, dimensions = layout
    if value.dtype != dtype or value.ndim != dimensions or not value.flags.c_contiguous:
        raise TypeError(f"a kernel needs a contiguous {dimensions}-d {np.dtype(dtype)} array")


def address(value: Any, layout: tuple[np.dtype[Any], int]) -> int:
    check(value, layout)
    return value.ctypes.data
