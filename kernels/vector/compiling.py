"""Records a function on its arguments and compiles it, once for each shape of the arguments.

The shape is all that the recording can see: everything except the values of the `data`.
"""

import contextlib
import functools
import gc
import hashlib
import json
import logging
import os
import threading
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from kernels.loader import machine_code
from kernels.vector import control, schedule
from kernels.vector.data import Column, Number, Table
from kernels.vector.graph import Graph, recording
from kernels.vector.writer import Writer

Function = Callable[..., Mapping[str, float]]
Data = Number | Column | Table
_MOST_LOADED = 200
# Optimising takes more than proportionate time, so a function with more lines than this is not optimised.
_MOST_OPTIMISED_LINES = 40_000
_loaded: dict[str, "Compiled"] = {}
_locks: dict[int, threading.Lock] = {}  # by process: a lock that was held at a fork stays held in the child


class Compiled(NamedTuple):
    code: machine_code.Code
    columns: list[int]  # the positions of those that it reads
    results: list[str]


def shape_of(arguments: Any) -> tuple[str, list[Data]]:
    """A hash of the shape, and the data in the order of their positions."""
    data: list[Data] = []
    seen: dict[int, int] = {}

    def described(value: Any) -> Any:
        if value is None or type(value) in (bool, int, float, str):
            return value
        if id(value) in seen:
            return "again", seen[id(value)]
        seen[id(value)] = len(seen)
        if isinstance(value, tuple):
            return type(value).__name__, *map(described, value)
        if not isinstance(value, Data):
            raise TypeError(f"a kernel cannot take a {type(value).__name__}")
        data.append(value)
        return type(value).__name__, getattr(value, "strides", None)

    return hashlib.sha256(repr(described(arguments)).encode()).hexdigest()[:32], data


def with_data(arguments: Any, replacements: Mapping[int, Any]) -> Any:
    """The arguments, with something else in place of each of the data, which are known by their `id`."""
    rebuilt = dict(replacements)

    def replaced(value: Any) -> Any:
        if isinstance(value, tuple) and id(value) not in rebuilt:
            rebuilt[id(value)] = getattr(value, "_make", tuple)(map(replaced, value))
        return rebuilt.get(id(value), value)

    return replaced(arguments)


def _symbol(graph: Graph, position: int, datum: Data) -> Any:
    if isinstance(datum, Table):
        return type(datum)(graph.free("table", detail=position), datum.strides)
    return graph.free(type(datum).__name__.lower(), detail=position)


def written(
    function: Function, arguments: Any, width: int, careful: bool
) -> tuple[str, list[int], list[str]]:
    """The LLVM text, the positions of the columns that it reads, and the names of its results."""
    graph = Graph(careful)
    symbols = {
        id(datum): _symbol(graph, position, datum) for position, datum in enumerate(shape_of(arguments)[1])
    }
    token = recording.set(graph)
    try:
        results = function(*with_data(arguments, symbols))
        control.write_totals(graph)
    finally:
        recording.reset(token)
    steps = schedule.scheduled(graph, graph.numbers(tuple(results.values())))
    return *Writer(steps, width, careful).written(graph.root), list(results)


@functools.cache
def _announce() -> None:
    logging.getLogger("valuation").info("Compiling this plan; later runs reuse it.")


@contextlib.contextmanager
def _without_collecting() -> Iterator[None]:
    """Python would spend a quarter of the time looking for garbage in a graph that is all in use."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _built(function: Function, arguments: Any, width: int, careful: bool) -> bytes:
    _announce()
    with _without_collecting():
        text, columns, results = written(function, arguments, width, careful)
    code = machine_code.assembled(text, width > 1 and text.count("\n") <= _MOST_OPTIMISED_LINES)
    return json.dumps([columns, results]).encode() + b"\n" + code


def compiled(function: Function, arguments: Any, shape: str, width: int, careful: bool) -> Compiled:
    """From this process's memory, or from the cache on disk, or else by compiling."""
    name = f"{function.__name__}-{'careful' if careful else 'quick'}{width}-{shape}"
    with _locks.setdefault(os.getpid(), threading.Lock()):
        loaded = _loaded.pop(name, None)
        if loaded is None:
            stored = machine_code.cached(name, functools.partial(_built, function, arguments, width, careful))
            header, _, code = stored.partition(b"\n")
            loaded = Compiled(machine_code.Code(code), *json.loads(header))
        _loaded[name] = loaded
        if len(_loaded) > _MOST_LOADED:
            del _loaded[next(iter(_loaded))]
    return loaded
