"""Turns formulas into steps for the kernels' interpreter."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from inputs import limits
from inputs.errors import InputError
from inputs.settings.formula_tree import Column, Node, walk
from kernels import arrays, formula
from kernels.arrays import Floats
from kernels.basis import layout
from kernels.basis.layout import Program, Routine, Step

_OPERATIONS = {
    "+": formula.ADD,
    "-": formula.SUBTRACT,
    "*": formula.MULTIPLY,
    "/": formula.DIVIDE,
    "**": formula.POWER,
    "min": formula.MINIMUM,
    "max": formula.MAXIMUM,
    "floor": formula.FLOOR,
    "<": formula.LESS,
    "<=": formula.LESS_OR_EQUAL,
    "==": formula.EQUAL,
    "if": formula.CHOOSE,
    "lookup": formula.LOOKUP,
    "read": formula.TABLE,
    "annuity": formula.ANNUITY,
}
_MOST_WHOLE_KEYS = 200
REGISTERS = {
    "age": layout.AGE,
    "service": layout.SERVICE,
    "years": layout.YEARS_AHEAD,
    "pay": layout.PAY,
    "career_pay": layout.CAREER_PAY,
    "career_average_pay": layout.CAREER_AVERAGE_PAY,
    "contributions": layout.CONTRIBUTIONS,
    "married": layout.MARRIED_NOW,
    "age in piece": layout.AGE_IN_PIECE,
    "pension": layout.PENSION,
}


def _every_whole_key(table: Sequence[tuple[float, float]]) -> list[tuple[float, float]]:
    """The same bands with no gap between keys, so that a key's place is found at once; or none."""
    values = dict(table)
    if not all(key.is_integer() for key in values) or max(values) - min(values) > _MOST_WHOLE_KEYS:
        return []
    filled = [table[0]]
    for key in range(int(min(values)) + 1, int(max(values)) + 1):
        filled.append((key, values.get(key, filled[-1][1])))
    return filled


@dataclass(frozen=True)
class Compiled:
    program: Program
    registers: Floats  # each register's first value, which only a constant keeps


class Assembler:
    """Gives each distinct operation one step and one register, however many formulas share it."""

    def __init__(self, periods: Sequence[int], columns: Sequence[Column], source: str) -> None:
        self._source, self.first_column = source, layout.AVERAGES + len(periods)
        self._known: dict[Hashable, int] = {("name", name): at for name, at in REGISTERS.items()}
        self._known |= {("average_pay", years): layout.AVERAGES + at for at, years in enumerate(periods)}
        self._known |= {column: self.first_column + at for at, column in enumerate(columns)}
        self._registers = [0.0] * (self.first_column + len(columns))
        self._moving = set(range(self.first_column)) - {layout.PENSION}
        self._steps: list[dict[str, int]] = []
        self._step_of: dict[int, int] = {}  # by its register
        self._lookups: list[tuple[float, float]] = []
        self._order: list[int] = []
        self._routines: list[dict[str, int]] = []
        self._routine_of: dict[int, int] = {}  # by its result
        self.names: set[str] = set()
        self.reads_annuities = False

    def routine(self, tree: Node) -> int:
        held: dict[Node, int] = {}
        for node in walk(tree):
            held[node] = self._register(node, [held[operand] for operand in node.operands])
        if held[tree] not in self._routine_of:
            steps = sorted(
                {self._step_of[register] for register in held.values() if register in self._step_of}
            )
            self._routine_of[held[tree]] = len(self._routines)
            self._routines.append(
                {"first": len(self._order), "stop": len(self._order) + len(steps), "result": held[tree]}
            )
            self._order += steps
        return self._routine_of[held[tree]]

    def _register(self, node: Node, operands: list[int]) -> int:
        if node.operation == "name":
            self.names.add(node.name)
            return self._known["name", node.name]
        key = node.column or (node.operation, node.number, *operands, *node.table)
        if key in self._known:
            return self._known[key]
        register = self._known[key] = len(self._registers)
        self._registers.append(node.number)
        if node.operation == "number":
            return register
        if node.operation == "annuity" or self._moving.intersection(operands):
            self._moving.add(register)
        self.reads_annuities |= node.operation == "annuity"
        operation = _OPERATIONS[node.operation]
        if node.table:
            whole = _every_whole_key(node.table)
            operation, first = formula.LOOKUP_WHOLE if whole else operation, len(self._lookups)
            self._lookups += [(math.nan, math.nan), *(whole or node.table)]
            operands += [first, len(self._lookups)]
        elif node.operation in ("read", "annuity"):
            operands.append(int(node.number))
        self._step_of[register] = len(self._steps)
        step = {
            "operation": operation,
            "target": register,
            "fixed": register not in self._moving,
        }
        self._steps.append(step | dict(zip("abc", operands, strict=False)))
        if len(self._steps) > limits.FORMULA_STEPS:
            cause = f"the plan's formulas pass the limit of {limits.FORMULA_STEPS:,} operations"
            raise InputError(f"{self._source}: {cause}. Simplify them.")
        return register

    def compiled(self) -> Compiled:
        program = Program(
            steps=arrays.many(Step, self._steps),
            routines=arrays.many(Routine, self._routines),
            order=np.array(self._order, np.int64),
            lookups=np.array(self._lookups, float).reshape(-1, 2).T.copy(),
        )
        return Compiled(program, np.array(self._registers))
