"""The value of a plan's formula, on the names that hold at one moment.

An operation that fails gives a NaN that says why. Every later step passes it on, unless a test discards it.
"""

import math
import operator
from typing import Any, NamedTuple, Protocol

from kernels.basis.layout import LAST_AGE
from kernels.service.clock import hire_row
from kernels.vector.data import Table
from kernels.vector.operations import absolute, clip, floor, fraction, is_nan, maximum, minimum, power, where

_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "floor": floor}
_TESTS = {"<": operator.lt, "<=": operator.le, "==": operator.eq}


class Names(NamedTuple):
    """The values of the names that a formula can read. docs/reference/formulas.md says what each means."""

    age: float = 0.0
    service: float = 0.0
    years: float = 0.0
    pay: float = 0.0
    career_pay: float = 0.0
    career_average_pay: float = 0.0
    average_pay: tuple[float, ...] = ()  # over each period that the plan uses
    balance: tuple[float, ...] = ()
    level: tuple[float, ...] = ()  # of each index, and of each other rise in the plan
    married: float = 0.0
    age_in_piece: float = 0.0  # at which a table is read, when it is blended with a formula
    retires_at: float = 0.0  # the age on the day of retirement, when a deferred pension starts by default
    pension: float = 0.0
    column: tuple[float, ...] = ()


class Grid(NamedTuple):
    rates: Table  # by the row for the age at hire, and by age
    is_select: bool = False


class Bands(NamedTuple):
    """A long lookup. Its keys are filled up with infinity, to a length of 2 ** halvings."""

    keys: Table
    values: Table
    halvings: int


class Step(NamedTuple):
    operation: str
    operands: tuple["Step", ...] = ()
    detail: Any = None  # the number, name, place, bands, grid or pension that the operation reads
    fault: float = math.nan  # its value if it fails
    may_fail: bool = False  # either itself or through its operands
    at_exit: bool = False  # it keeps its value at the exit when the part that is earned so far is found


Formula = tuple[Step, ...]  # each step follows its operands, and the last gives the value


def look_up(bands: Bands | tuple[tuple[float, float], ...], key: float, fault: float) -> float:
    """The value of the last band whose key is reached."""
    if isinstance(bands, Bands):
        place = 0.0
        for halving in reversed(range(bands.halvings)):
            place = where(key >= bands.keys[place + 2.0**halving], place + 2.0**halving, place)
        return where(key >= bands.keys[0], bands.values[place], fault)
    result = fault
    for first, value in bands:
        result = where(key >= first, value, result)
    return result


def interpolate(lines: tuple[Any, ...], key: float) -> float:
    """Returns the value at this key, on straight lines between the table's points.

    `lines` has the first and the last key, and then lookups of each line's key, value and slope.
    """
    first, last, *lookups = lines
    within = clip(key, first, last)
    begins, value, slope = (look_up(bands, within, 0.0) for bands in lookups)
    return value + slope * (within - begins)


def read(grid: Grid, age: float, service: float, fault: float) -> float:
    """Returns a table's value at the whole age and completed service, or `fault` if either is negative."""
    covered = clip(age, 0.0, LAST_AGE)
    hired = covered - clip(service, 0.0, covered)
    row = hire_row(hired, fraction(covered) < fraction(hired)) if grid.is_select else 0
    return where((age < 0.0) | (service < 0.0), fault, grid.rates[row, floor(covered)])


def unless_failed(step: Step, value: float, otherwise: float) -> float:
    """The step's value if that is a fault, and else `otherwise`."""
    return where(is_nan(value), value, otherwise) if step.may_fail else otherwise


class AtExit(Protocol):
    """The functions that value later payments at the exit."""

    def annuity(self, parts: Any, is_exact: bool, age: float, increase: float = 0.0) -> float: ...

    def discount(self, years: float) -> float: ...


class Formulas:
    """Works out formulas on one set of names. A step that several share is done once."""

    def __init__(
        self,
        names: Names,
        functions: AtExit | None = None,
        at_exit: "Formulas | None" = None,
    ) -> None:
        """If the names are those reached by a horizon, `at_exit` has worked the formula out at the exit."""
        self._at_exit = at_exit
        self.names, self._known = names, dict[int, float]()
        self._functions: Any = functions

    def value(self, formula: Any) -> float:
        for step in formula if id(formula[-1]) not in self._known else ():
            if step.at_exit and self._at_exit is not None:
                self._known[id(step)] = self._at_exit._known[id(step)]
            elif id(step) not in self._known:
                self._known[id(step)] = self._step(
                    step, [self._known[id(operand)] for operand in step.operands]
                )
        return self._known[id(formula[-1])]

    def _step(self, step: Step, values: list[float]) -> float:
        # The operation may lose a fault in the `hidden` operands, so that fault is put back at the end.
        operation, hidden = step.operation, slice(None)
        if operation in _ARITHMETIC:
            return _ARITHMETIC[operation](*values)  # type: ignore[operator]
        match operation:
            case "number":
                return step.detail
            case "name":
                return getattr(self.names, step.detail)
            case "average_pay" | "balance" | "level":
                return getattr(self.names, operation)[step.detail]
            case "column":
                cell = self.names.column[step.detail]
                return where(is_nan(cell), step.fault, cell)
            case "annuity":
                return self._functions.annuity(*step.detail, *values)
            case "discount":
                result = where(
                    (values[0] >= 0.0) & (values[0] <= LAST_AGE),
                    self._functions.discount(*values),
                    step.fault,
                )
            case "increase":
                result = where(
                    (values[0] >= step.detail[0]) & (values[0] <= step.detail[1]), values[0], step.fault
                )
            case "interpolate":
                result = interpolate(step.detail, values[0])
            case "/":
                return values[0] / where(values[1] != 0.0, values[1], step.fault)
            case "**":
                result = power(*values)
                result = where(absolute(result + values[0] + values[1]) < math.inf, result, step.fault)
            case "min" | "max":
                result, hidden = (minimum if operation == "min" else maximum)(*values), slice(1, 2)
            case "if":
                result, hidden = where(values[0] != 0.0, values[1], values[2]), slice(0, 1)
            case "lookup":
                result = look_up(step.detail, values[0], step.fault)
            case "read":
                result = read(step.detail, values[0], values[1], step.fault)
            case _:
                result = where(_TESTS[operation](*values), 1.0, 0.0)
        for operand, value in zip(step.operands[hidden], values[hidden], strict=True):
            result = unless_failed(operand, value, result)
        return result


def of_census(formula: Formula, columns: tuple[float, ...]) -> dict[str, float]:
    """Returns the value of a formula that reads nothing but census columns."""
    return {"value": Formulas(Names(column=columns)).value(formula)}
