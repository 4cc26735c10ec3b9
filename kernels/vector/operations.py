"""What a function of one member may use beside + - * / and comparisons.

Each works on plain floats, and records itself when it is given a symbol. Tests are joined with & and |.
"""

import math
import struct
from collections.abc import Callable
from typing import Any

import numpy as np

from kernels.vector.graph import is_constant, is_symbol

QUIET_NAN = 0x7FF8_0000_0000_0000
CODE_BITS = 51  # that a NaN has to spare
KEPT_BITS = 33  # of a NaN's code, below those that `flagged` sets
_TINY = 1e-300


def _recorded(operation: str, *operands: Any) -> Any:
    """Records the operation and returns its symbol, or None if there is no symbol among the operands."""
    for operand in operands:
        if is_symbol(operand):
            return operand.graph.free(operation, *operands)
    return None


def where(test: Any, then: Any, otherwise: Any) -> Any:
    """Returns `then` if the test holds, and else `otherwise`.

    Both sides are worked out, so neither may divide by zero or read outside a table.
    """
    if not is_symbol(test):
        return np.where(test, then, otherwise) if np.ndim(test) else then if test else otherwise
    first, second = test.graph.numbers((then, otherwise))
    return then if first == second else test.graph.free("where", test, then, otherwise)


def no(test: Any) -> Any:
    return ~test if is_symbol(test) else not test


def is_nan(value: float) -> bool:
    return _recorded("!=", value, value) if is_symbol(value) else value != value


def minimum(first: float, second: float) -> float:
    """If either is NaN, this gives the first."""
    return where(second < first, second, first)


def maximum(first: float, second: float) -> float:
    """If either is NaN, this gives the first."""
    return where(second > first, second, first)


def clip(value: float, low: float, high: float) -> float:
    """A NaN gives `low`, so the result is always safe as the key of a table."""
    return minimum(high, maximum(low, value))


def divided(amount: float, length: float) -> float:
    """Returns amount / length, with a tiny number in place of a length of 0 or less.

    Use it only if the length is 0 just where the amount is 0 too, or where the result is clipped or not used.
    """
    return amount / maximum(_TINY, length)


def _rounded(operation: str, rounding: Callable[[Any], Any], value: Any) -> Any:
    if is_symbol(value):
        return _recorded(operation, value)
    return rounding(value) if np.ndim(value) else float(rounding(value))


def floor(value: Any) -> Any:
    return _rounded("floor", np.floor, value)


def ceil(value: Any) -> Any:
    return _rounded("ceil", np.ceil, value)


def nearest(value: Any) -> Any:
    return _rounded("rint", np.rint, value)


def fraction(value: float) -> float:
    return value - floor(value)


def absolute(value: float) -> float:
    return _recorded("fabs", value) if is_symbol(value) else abs(value)


def power(base: float, exponent: float) -> float:
    if (recorded := _recorded("pow", base, exponent)) is not None:
        return recorded
    try:
        return math.pow(base, exponent)
    except (ValueError, OverflowError):
        return math.nan


def alike(value: float) -> float:
    """Says that the value is the same for every member of a block, so that a loop may count from it."""
    return _recorded("alike", value) if is_symbol(value) else value


def times(first: float, second: float) -> float:
    """The product, in which 0 times anything is 0: a missing rate does not matter where nobody needs it.

    Of two NaNs it gives the second. A graph that is not careful just multiplies, and any result
    of it that is a number is still right.
    """
    if is_constant(first, 0) or is_constant(second, 0):
        return 0.0
    if is_constant(first, 1) or is_constant(second, 1):
        return first * second
    recorded = _recorded("times", first, second)
    return recorded if recorded is not None else second if math.isnan(second) else first * second


def flagged(value: float, code: float) -> float:
    """The value if it is finite. Or else a NaN that also carries this code, unless it was flagged before.

    A graph that is not careful leaves the value as it is.
    """
    for operand in (value, code):
        if is_symbol(operand):
            if not operand.graph.careful or (not is_symbol(value) and math.isfinite(value)):
                return value
            return where(absolute(value) < math.inf, value, operand.graph.free("flagged", value, code))
    carried = struct.unpack("Q", struct.pack("d", value))[0] % 2**CODE_BITS
    carried += int(code) * (carried < 2**KEPT_BITS)
    return value if math.isfinite(value) else struct.unpack("d", struct.pack("Q", QUIET_NAN + carried))[0]
