"""Loops, branches and running totals, for a function of one member. On floats they are plain Python.

A state is a float, or a tuple of states.
"""

import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any, TypeVar

from kernels.vector.graph import Graph, Symbol, is_constant, is_symbol, recording
from kernels.vector.operations import is_nan, minimum, where

State = TypeVar("State")
Item = TypeVar("Item")


def _mapped(change: Callable[..., Any], *states: Any) -> Any:
    if not isinstance(states[0], tuple):
        return change(*states)
    changed = [_mapped(change, *parts) for parts in zip(*states, strict=True)]
    return getattr(states[0], "_make", tuple)(changed)


def each(first: float, stop: float, step: Callable[[float, State], State], state: State) -> State:
    """`state = step(count, state)` for each whole count. The range must be `alike` within a block."""
    graph, length = recording.get(), stop - first
    if graph is None or (not is_symbol(length) and length <= 1):
        for count in range(int(length)):
            state = step(first + float(count), state)
        return state
    return _recorded_loop(graph, step.__code__, first, stop, step, state)


def _recorded_loop(
    graph: Graph,
    key: Hashable,
    first: float,
    stop: float,
    step: Callable[[float, State], State],
    state: State,
) -> State:
    with graph.inside(key, first, stop):
        serials = itertools.count(len(graph.nodes))
        carried = _mapped(lambda value: graph.fixed("carried", value, detail=next(serials)), state)
        following = step(graph.fixed("count"), carried)
        _mapped(
            lambda now, then: graph.following.update({now.number: graph.numbers((then,))[0]}),
            carried,
            following,
        )
        write_totals(graph)
    return _mapped(lambda value: graph.fixed("last", value), carried)


def when(test: bool, step: Callable[[State], State], state: State) -> State:
    """`step(state)` if the test holds, or else `state`. A vector skips the step if no member needs it."""
    graph = recording.get()
    if graph is None or not is_symbol(test):
        return step(state) if test else state
    with graph.inside(step.__code__, test):
        changed = step(state)
        write_totals(graph)
    return _mapped(lambda old, new: old if new is old else graph.fixed("merged", old, new), state, changed)


def each_stretch(
    span: tuple[float, float],
    next_cut: Callable[[float], float],
    most: float,
    step: Callable[[float, float, State], State],
    state: State,
) -> State:
    """`state = step(begin, end, state)` for each stretch of the span, from one cut to the next.

    Each member may have their own cuts. After `most` − 1 stretches, the last takes all that is left.
    """
    graph, (first, last) = recording.get(), span

    def stretch(count: float, begin: float, state: State) -> tuple[float, State]:
        end = where(count + 1.0 < most, minimum(last, next_cut(begin)), last)
        return end, step(begin, end, state)

    if graph is None:
        for count in range(int(most)):
            first, state = stretch(count, first, state) if first < last else (first, state)
        return state

    def turn(count: float, state: State) -> State:
        begin = graph.fixed("carried", first, detail="begin")
        end, state = when(begin < last, lambda so_far: stretch(count, *so_far), (begin, state))
        graph.following[begin.number] = graph.numbers((end,))[0]
        graph.scope.children[graph.scope.passed - 1].ends_loop = True
        return state

    # Calls that go side by side share this loop, and its `begin`, only if they have the same cuts.
    key = step.__code__, graph.numbers((first, last, next_cut(first)))
    return _recorded_loop(graph, key, 0.0, most, turn, state)


def side_by_side(function: Callable[[Item], State], items: Iterable[Item]) -> Iterator[State]:
    """Call the function on each item. The calls go through their loops together, and share equal work."""
    graph = recording.get()
    passed = graph.scope.passed if graph else 0
    for item in items:
        if graph:
            graph.scope.passed = passed
        yield function(item)


def now_and_next(function: Callable[[Any], Any], count: Any) -> tuple[Any, Any]:
    """The function at a count and at the next. In a loop over that count, each is worked out only once."""
    following = function(count + 1.0)
    if is_symbol(count) and count.node.operation == "count" and (loop := count.node.scope):
        graph = count.graph
        first, then = graph.numbers((function(Symbol(graph, loop.header[0])), following))
        if graph.depths[first] < loop.depth:  # so the function reads nothing else that the loop changes
            carried = graph.symbol(("carried", (first,), ("next", then), loop, None))
            graph.following[carried.number] = then
            return carried, following
    return function(count), following


class Tally:
    """A running total for the member. Read it once, at the end. It keeps the first NaN that it gets."""

    def __init__(self) -> None:
        self._total, self._graph = 0.0, recording.get()

    def add(self, term: float) -> None:
        if self._graph is None:
            self._total += 0.0 if math.isnan(self._total) else term
        elif not is_constant(term, 0):
            self._graph.scope.terms.setdefault(self, []).append(term)

    @property
    def total(self) -> float:
        if self._graph is None:
            return self._total
        looped = self._graph.fixed("total", detail=self)
        rest = _factored_sum(self._graph.root.terms.pop(self, []))
        return where(is_nan(looped), looped, looped + rest) if self._graph.careful else looped + rest


def _factored_sum(terms: list[Any]) -> Any:
    """a × c + b × c is recorded as (a + b) × c. So write the factors that terms share last."""
    total, by_factor = 0.0, dict[tuple[str, int], list[Any]]()
    for term in terms:
        if is_symbol(term) and term.node.operation in ("*", "times"):
            by_factor.setdefault((term.node.operation, term.node.operands[1]), []).append(term)
        else:
            total += term
    for (operation, _), products in by_factor.items():
        others = _factored_sum([product.operands[0] for product in products])
        total += products[0].graph.free(operation, others, products[0].operands[1])
    return total


def write_totals(graph: Graph) -> None:
    """Record the additions that have been collected in the current scope."""
    for target, terms in graph.scope.terms.items():
        if isinstance(target, Tally):
            graph.effect("add to tally", _factored_sum(terms), target=target)
        else:
            pointer, offset = target
            sums = (_factored_sum(list(column)) for column in zip(*terms, strict=True))
            graph.effect("add to table", Symbol(graph, pointer), *sums, target=offset)
    graph.scope.terms.clear()
