"""Small functions for Numba's loops."""

from typing import Any

import numpy as np

from kernels.loader.decorators import inner

GRID = 2.0**36  # steps in a year


@inner
def snap(years: Any) -> Any:
    """To a grid on which sums are exact, so that a birthday or an anniversary is a whole number again."""
    return np.rint(years * GRID) / GRID


@inner
def clip(value: float, low: float, high: float) -> float:
    value = value if value > low else low
    return value if value < high else high
