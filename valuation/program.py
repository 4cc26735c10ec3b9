"""Turns a plan's formulas into steps for the kernels' interpreter."""

from dataclasses import dataclass

import numpy as np

from inputs import limits
from inputs.errors import InputError
from inputs.formula import Node, Parser, walk
from inputs.settings import Plan
from kernels import formula
from kernels.arrays import Floats
from kernels.formula import Program
from kernels.layout import FUNDING_SLOT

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
}
_REGISTERS = {
    "age": formula.AGE,
    "service": formula.SERVICE,
    "years": formula.YEARS,
    "pay": formula.PAY,
    "career_pay": formula.CAREER_PAY,
    "career_average_pay": formula.CAREER_AVERAGE_PAY,
    "contributions": formula.CONTRIBUTIONS,
    "married": formula.MARRIED_NOW,
}
_FULL_SERVICE = 100.0


@dataclass(frozen=True)
class Compiled:
    program: Program
    registers: Floats  # each register's first value, which only a constant keeps


class Formulas:
    """The checked formulas of a plan, and what they need."""

    def __init__(self, plan: Plan, source: str) -> None:
        self._source, self._slots = source, len(plan.benefits) + 3
        parser = Parser(plan.formulas, source)
        texts = {
            (len(plan.benefits) + FUNDING_SLOT, 0): (plan.member_contribution, "plan.member_contribution")
        }
        for slot, benefit in enumerate(plan.benefits):
            texts[slot, 0] = benefit.amount, f"amount of the benefit {benefit.name!r}"
            texts[slot, formula.ELIGIBLE] = benefit.eligible, f"eligible of the benefit {benefit.name!r}"
        self._trees: dict[tuple[int, int], Node] = {}
        self.columns: dict[str, str] = {}  # census column, and where it is first named
        errors = []
        for key, (text, place) in texts.items():
            try:
                if text is not None:
                    self._trees[key] = parser.parse(text, place)
                    for node in walk(self._trees[key]):
                        if node.operation == "column":
                            self.columns.setdefault(node.name, place)
                        if node.name == "contributions" and key[0] > len(plan.benefits):
                            raise InputError(
                                f"{source}, {place}: it cannot depend on contributions, which it makes up. Remove that name."
                            )
            except InputError as error:
                errors.append(str(error))
        if errors:
            raise InputError("\n".join(errors))
        self.nodes = walk(*self._trees.values())
        self.names = {node.name for node in self.nodes if node.operation == "name"}
        self.periods = sorted(
            {1, *(int(node.number) for node in self.nodes if node.operation == "average_pay")}
        )

    def compiled(self, vested: bool = False) -> Compiled:
        """`vested` tests eligibility as if service were complete."""
        first_column = formula.AVERAGES + len(self.periods)
        numbers = sorted({_FULL_SERVICE, *(node.number for node in self.nodes if node.operation == "number")})
        constants = {number: first_column + len(self.columns) + place for place, number in enumerate(numbers)}
        leaves = {
            **{("name", name): register for name, register in _REGISTERS.items()},
            **{("average_pay", years): formula.AVERAGES + place for place, years in enumerate(self.periods)},
            **{("column", name): first_column + place for place, name in enumerate(self.columns)},
            **{("number", number): register for number, register in constants.items()},
        }
        first_free = registers = max(constants.values()) + 1
        steps: list[list[int]] = []
        lookups: list[tuple[float, float]] = []
        formulas = np.full((self._slots, 6), formula.ABSENT)
        for (slot, which), tree in self._trees.items():
            held: dict[Node, int] = {}
            first_step = len(steps)
            for node in walk(tree):
                if not node.operands:
                    is_vested = vested and which == formula.ELIGIBLE and node.name == "service"
                    held[node] = (
                        constants[_FULL_SERVICE]
                        if is_vested
                        else leaves[node.operation, node.name or node.number]
                    )
                    continue
                operands = [held[operand] for operand in node.operands]
                if node.table:
                    operands += [len(lookups), len(lookups) + len(node.table)]
                    lookups += node.table
                held[node] = first_free + len(steps) - first_step
                steps.append([_OPERATIONS[node.operation], held[node], *operands, 0, 0][:5])
            if len(steps) > limits.FORMULA_STEPS:
                raise InputError(
                    f"{self._source}: the plan's formulas pass the limit of {limits.FORMULA_STEPS:,} operations. Simplify them."
                )
            formulas[slot, which : which + 3] = first_step, len(steps), held[tree]
            registers = max(registers, first_free + len(steps) - first_step)
        initial = np.zeros(registers)
        initial[list(constants.values())] = numbers
        program = Program(
            steps=np.array(steps, np.int64).reshape(-1, 5),
            formulas=formulas,
            lookups=np.array(lookups, float).reshape(-1, 2).T.copy(),
            uses=sum(1 << _REGISTERS[name] for name in self.names),
            first_column=first_column,
        )
        return Compiled(program, initial)
