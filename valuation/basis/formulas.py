"""Turns a plan's formulas into steps for the kernels' interpreter."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field

import numpy as np

from inputs import limits
from inputs.errors import InputError
from inputs.settings.formula_parser import Node, Parser, walk
from inputs.settings.sections import Plan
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
        self._source, self._benefits = source, plan.benefits
        parser = Parser(plan.formulas, source)
        texts = {
            (len(plan.benefits) + FUNDING_SLOT, formula.AMOUNT): (
                plan.member_contribution,
                "plan.member_contribution",
            )
        }
        for slot, benefit in enumerate(plan.benefits):
            texts[slot, formula.AMOUNT] = benefit.amount, f"amount of the benefit {benefit.name!r}"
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
                                f"{source}, {place}: it cannot depend on contributions, which it makes "
                                "up. Remove that name."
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
        numbers = sorted(
            {1.0, _FULL_SERVICE, *(node.number for node in self.nodes if node.operation == "number")}
        )
        constants = {number: first_column + len(self.columns) + place for place, number in enumerate(numbers)}
        leaves: dict[tuple[str, str | float], int] = {("name", name): at for name, at in _REGISTERS.items()}
        leaves |= {
            ("average_pay", years): formula.AVERAGES + place for place, years in enumerate(self.periods)
        }
        leaves |= {("column", name): first_column + place for place, name in enumerate(self.columns)}
        leaves |= {("number", number): register for number, register in constants.items()}
        assembler = _Assembler(first_free=max(constants.values()) + 1)
        results = np.tile([formula.PENSION, constants[1.0]], (len(self._benefits) + 3, 1))
        results[-1, formula.AMOUNT] = formula.ABSENT

        def assemble(slots: list[int]) -> int:
            for (slot, which), tree in self._trees.items():
                if slot in slots:
                    complete = (
                        {("name", "service"): constants[_FULL_SERVICE]}
                        if vested and which == formula.ELIGIBLE
                        else {}
                    )
                    results[slot, which] = assembler.add(tree, leaves | complete)
            return len(assembler.steps)

        early_steps = assemble(
            [slot for slot, benefit in enumerate(self._benefits) if benefit.on != ["retirement"]]
        )
        benefit_steps = assemble(list(range(len(self._benefits))))
        assembler.known.clear()  # contributions are worked out on their own, before any benefit
        if assemble([len(results) - 1]) > limits.FORMULA_STEPS:
            cause = f"the plan's formulas pass the limit of {limits.FORMULA_STEPS:,} operations"
            raise InputError(f"{self._source}: {cause}. Simplify them.")
        initial = np.zeros(assembler.first_free + len(assembler.steps))
        initial[list(constants.values())] = numbers
        program = Program(
            steps=np.array(assembler.steps, np.int64).reshape(-1, 5),
            early_steps=early_steps,
            benefit_steps=benefit_steps,
            results=results,
            lookups=np.array(assembler.lookups, float).reshape(-1, 2).T.copy(),
            uses=sum(1 << _REGISTERS[name] for name in self.names),
            first_column=first_column,
        )
        return Compiled(program, initial)


@dataclass
class _Assembler:
    """Gives each distinct operation one step and one register, however many formulas share it."""

    first_free: int
    steps: list[list[int]] = field(default_factory=list)
    lookups: list[tuple[float, float]] = field(default_factory=list)
    known: dict[Hashable, int] = field(default_factory=dict)

    def add(self, tree: Node, leaves: Mapping[tuple[str, str | float], int]) -> int:
        held: dict[Node, int] = {}
        for node in walk(tree):
            if not node.operands:
                held[node] = leaves[node.operation, node.name or node.number]
                continue
            operands = [held[operand] for operand in node.operands]
            key = (node.operation, *operands, node.table)
            if key not in self.known:
                if node.table:
                    operands += [len(self.lookups), len(self.lookups) + len(node.table)]
                    self.lookups += node.table
                self.known[key] = self.first_free + len(self.steps)
                self.steps.append([_OPERATIONS[node.operation], self.known[key], *operands, 0, 0][:5])
            held[node] = self.known[key]
        return held[tree]
