"""Decides which nodes of a graph are needed, and where each is worked out."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import repeat
from typing import Any, NamedTuple

from kernels.vector.graph import Graph, Node, Scope


class Schedule(NamedTuple):
    nodes: list[Node]
    following: dict[int, int]
    headers: dict[Scope, tuple[int, ...]]  # of the scopes that are needed
    steps: dict[Scope, list[int | Scope]]
    results: list[int]


def _representatives(graph: Graph, needed: list[int]) -> dict[int, int]:
    """The first node that always has the same value as each. Loops carry equal values only once.

    Carried values are taken to be equal until what follows them is found to differ.
    """
    nodes, kinds = graph.nodes, {number: 0 for number in needed if number in graph.following}
    while True:
        same: dict[int, int] = {}
        first: dict[Any, int] = {}
        for number in needed:
            operation, operands, detail, scope, after = nodes[number]
            key = (operation, *map(same.__getitem__, operands), kinds.get(number, detail), scope, after)
            same[number] = first.setdefault(key, number)
        finer = {number: (same[number], same[graph.following[number]]) for number in kinds}
        if len({*finer.values()}) == len({same[number] for number in kinds}):
            return same
        kinds = finer  # type: ignore[assignment]


def _needed(graph: Graph, roots: Sequence[int], same: Any = None) -> list[int]:
    """The nodes that the roots depend on. Each comes straight after its operands, to keep few alive."""
    adding: dict[Any, list[int]] = defaultdict(list)
    for effect in graph.effects:
        node = graph.nodes[effect]
        adding[node.detail[0] if node.operation == "add to tally" else None].append(effect)
    needed: dict[int, None] = {}
    later = [*adding[None], *roots]
    for root in later:  # which grows
        waiting = [root]
        while waiting:
            number = same[waiting[-1]] if same else waiting[-1]
            node = graph.nodes[number]
            operands = [same[operand] for operand in node.operands] if same else node.operands
            missing = [operand for operand in operands if operand not in needed]
            if missing:
                waiting += reversed(missing)
                continue
            waiting.pop()
            if number not in needed:
                needed[number] = None
                later += _also_needed(graph, number, adding) if node.scope else ()
    return list(needed)


def _also_needed(graph: Graph, number: int, adding: dict[Any, list[int]]) -> Iterator[int]:
    node = graph.nodes[number]
    if node.operation == "carried":
        yield graph.following[number]
    if node.operation == "total":
        yield from adding[node.detail]
    for scope in _scopes_of(node):
        yield from scope.header


def _scopes_of(node: Node) -> Iterator[Scope]:
    """The loops and branches that a node cannot do without."""
    scope = node.after if node.operation in ("last", "merged") else node.scope
    while scope is not None and scope.parent is not None:
        yield scope
        scope = scope.parent


def _around_both(first: Any, second: Any) -> Scope:
    while first is not second:
        first, second = (first.parent, second) if first.depth > second.depth else (first, second.parent)
    return first


def _out_of_loops(scope: Any, depth: int) -> Scope:
    """A node is moved out of every loop that does not change it, but out of no branch without need."""
    place = scope
    while scope.depth > depth:
        place, scope = scope.parent if scope.is_loop else place, scope.parent
    return place


def _users(node: Node, place: Scope) -> Iterable[Scope | None]:
    """The scope in which the node needs each of its operands."""
    if node.scope is None:
        return repeat(place)
    special = {"carried": [place.parent], "merged": [place, node.after], "last": []}
    return special.get(node.operation, repeat(place))


def scheduled(graph: Graph, results: Sequence[int]) -> Schedule:
    same = _representatives(graph, sorted(_needed(graph, results)))
    order, nodes = _needed(graph, results, same), list(graph.nodes)
    for number in order:
        if (operands := tuple(map(same.__getitem__, nodes[number].operands))) != nodes[number].operands:
            nodes[number] = nodes[number]._replace(operands=operands)
    following = {number: same[graph.following[number]] for number in order if number in graph.following}
    scopes = (scope for number in order if nodes[number].scope for scope in _scopes_of(nodes[number]))
    headers = {scope: tuple(same[number] for number in scope.header) for scope in scopes}
    results = [same[result] for result in results]

    places: dict[int, Scope] = dict.fromkeys(results, graph.root)

    def use(number: int, scope: Any) -> None:
        if places.setdefault(number, scope) is not scope:
            places[number] = _around_both(places[number], scope)

    for scope, header in headers.items():
        for number in header:
            use(number, scope.parent)
    for carried, number in following.items():
        use(number, nodes[carried].scope)
    for number in reversed(order):
        node = nodes[number]
        place = places[number] = node.scope or _out_of_loops(places[number], graph.depths[number])
        for operand, user in zip(node.operands, _users(node, place), strict=False):
            use(operand, user)
    return Schedule(nodes, following, headers, _steps(nodes, order, places, headers), results)


def _steps(
    nodes: list[Node], order: list[int], places: dict[int, Scope], scopes: Any
) -> dict[Scope, list[int | Scope]]:
    """Each node comes as soon as the loops and branches that it follows have ended."""
    turns: dict[int, int] = {}
    stages: dict[tuple[Scope, int], list[int]] = defaultdict(list)
    for number in order:
        node, place = nodes[number], places[number]
        waits = [turns[operand] for operand in node.operands if places[operand] is place]
        turns[number] = max([place.children.index(node.after) + 1 if node.after else 0, *waits])
        stages[place, turns[number]].append(number)
    steps: dict[Scope, list[int | Scope]] = {}
    for scope in {*scopes, *places.values()}:
        steps[scope] = [*stages[scope, 0]]
        for turn, child in enumerate(scope.children, 1):
            steps[scope] += [child] * (child in scopes) + stages[scope, turn]
    return steps
