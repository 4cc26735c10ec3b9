"""Small functions that stay vector instructions inside a loop."""

from typing import Any

import numpy as np

from kernels.loader.decorators import inner

_GRID = 2.0**36


@inner
def snap(years: Any) -> Any:
    """To a grid on which sums are exact, so that a birthday or an anniversary is a whole number again."""
    return np.rint(years * _GRID) / _GRID


@inner
def only_if(condition: bool, value: float) -> float:
    """Or else 0. Written as an `if` in the loop, the loads that it needs would be masked, which is slower."""
    return value if condition else 0.0


@inner
def clip(value: float, low: float, high: float) -> float:
    value = value if value > low else low
    return value if value < high else high


@inner
def exp(x: float) -> float:
    """For the interest of at most a year. Its error is under 1e-11 at rates from −50% to 100%."""
    x *= 0.25
    square = x * x
    # The series in pairs of terms, which the processor can work on side by side.
    low = (1 + x) + square * (1 / 2 + x * (1 / 6))
    high = (1 / 24 + x * (1 / 120)) + square * ((1 / 720 + x * (1 / 5040)) + square * (1 / 40320))
    root = low + square * square * high
    root *= root
    return root * root
