"""Finds where a formula's value can jump, so that a year of age is cut there."""

import math
from collections.abc import Collection

from inputs.settings import formula_tree as tree
from inputs.settings.formula_tree import Node

MOST_SUMS = 8  # of age + service, at which years are cut
_STEPPED = ("<", "<=", "==", "floor", "lookup", "read")
# a × age + b × service + c
_Line = tuple[float, float, float]


def _lines(node: Node, known: dict[Node, set[_Line]]) -> set[_Line]:
    """One for each branch that the node can take; none if it is not linear in age and service."""
    own = [known[operand] for operand in node.operands]
    lines: set[_Line] = set()
    if node.operation == "number":
        lines = {(0.0, 0.0, node.number)}
    elif node.operation == "name" and node.name in ("age", "service"):
        lines = {(float(node.name == "age"), float(node.name == "service"), 0.0)}
    elif node.operation in ("+", "-", "<", "<="):
        sign = 1 if node.operation == "+" else -1
        lines = {(a + sign * d, b + sign * e, c + sign * f) for a, b, c in own[0] for d, e, f in own[1]}
    elif node.operation == "if" and own[1] and own[2]:
        lines = own[1] | own[2]
    elif node.operation == "lookup" and node.operands[0].operation == "column":
        lines = {(0.0, 0.0, value) for _, value in node.table}
    return lines if len(lines) <= MOST_SUMS else set()


def tested_sums(*formulas: Node) -> dict[Node, set[float]]:
    """Each comparison that turns where age + service reaches a number, with those numbers."""
    known: dict[Node, set[_Line]] = {}
    found = {}
    for node in tree.walk(*formulas):
        lines = _lines(node, known)
        is_test = node.operation in ("<", "<=")
        known[node] = set() if is_test else lines
        if is_test and lines and all(a == b != 0 for a, b, _ in lines):
            found[node] = {-c / a for a, _, c in lines}
    return found


def last_service_step(formula: Node, table_steps: dict[int, float], sums: Collection[float]) -> float:
    """The most service at which its value can jump on an anniversary; -1 if it never does."""
    last = -1.0
    follows: set[Node] = set()
    tested = tested_sums(formula)
    for node in tree.walk(formula):
        if node in tested and tested[node] <= {*sums}:
            continue
        if node.name == "service" or follows.intersection(node.operands):
            follows.add(node)
        if node not in follows or node.operation not in (*_STEPPED, "annuity"):
            continue
        moving = [operand for operand in node.operands if operand in follows]
        others = [operand for operand in node.operands if operand not in follows]
        step = math.inf
        if all(operand.name == "service" for operand in moving):
            if node.operation == "lookup":
                step = node.table[-1][0]
            elif node.operation == "read" and node.operands[0] not in follows:
                step = table_steps.get(int(node.number), math.inf)
            elif node.operation != "read" and others and others[0].operation == "number":
                step = others[0].number
        last = max(last, step)
        if node.operation != "annuity":  # level between its steps, so what is worked out from it adds none
            follows.remove(node)
    return last
