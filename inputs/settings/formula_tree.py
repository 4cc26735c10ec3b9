"""A checked formula, as a tree of operations."""

import dataclasses
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Column:
    """A census column as a formula reads it: a number, a date, or whether it holds one text."""

    name: str
    is_date: bool = False
    text: str | None = None
    default: float | None = None  # for a number that the census need not give


@dataclass(frozen=True, eq=False)
class Node:
    """One operation of a formula, with its operands.

    `operation` is number, name, column, date, table, if, a function, or an operator as it is written.
    """

    operation: str
    operands: tuple["Node", ...] = ()
    number: float = 0.0
    name: str = ""
    table: tuple[tuple[float, float], ...] = ()
    column: Column | None = None
    source: tuple[str, str] | None = None  # the setting and the text, of an operation that can fail or step


def number(value: float) -> Node:
    return Node("number", number=float(value))


def name(text: str) -> Node:
    return Node("name", name=text)


def choose(test: Node, then: Node, otherwise: Node) -> Node:
    return Node("if", (test, then, otherwise))


ZERO, ONE = number(0), number(1)


def joined(tests: list[Node], every: bool) -> Node:
    """Joins tests with `and` if `every` is true, and otherwise with `or`.

    The result is nested choices, so that a later test matters only if it is reached.
    """
    node = ONE if every else ZERO
    for test in reversed(tests):
        node = choose(test, node, ZERO) if every else choose(test, ONE, node)
    return node


def walk(*roots: Node) -> list[Node]:
    """Returns every node of these trees once, with each operand before the nodes that use it."""
    ordered: dict[Node, None] = {}
    pending = list(roots)
    while pending:
        waiting = [operand for operand in pending[-1].operands if operand not in ordered]
        if waiting:
            pending.extend(waiting)
        else:
            ordered[pending.pop()] = None
    return list(ordered)


def rewritten(tree: Node, change: Callable[[Node], Node]) -> Node:
    """Returns the tree with `change` applied to each node, after the node's operands have been changed."""
    changed: dict[Node, Node] = {}
    for node in walk(tree):
        operands = tuple(changed[operand] for operand in node.operands)
        changed[node] = change(
            node if operands == node.operands else dataclasses.replace(node, operands=operands)
        )
    return changed[tree]


def with_name(tree: Node, replaced: str, value: Node) -> Node:
    """Returns the tree with `value` in place of each use of the name `replaced`."""
    return rewritten(tree, lambda node: value if node.operation == "name" and node.name == replaced else node)


def meaning(node: Node, numbers: Mapping[Node, int]) -> Hashable:
    """Returns a key that is equal for nodes that are written alike.

    `numbers` must give the same number to operands that are written alike.
    """
    operands = tuple(numbers[operand] for operand in node.operands)
    return operands, node.operation, node.number, node.name, node.table, node.column


def names_in(*trees: Node) -> set[str]:
    return {node.name for node in walk(*trees) if node.operation == "name"}
