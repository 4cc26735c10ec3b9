"""Small functions for Numba's loops."""

from typing import Any

import numpy as np

from kernels.loader.decorators import inner

GRID = 2.0**36  # steps in a year


@inner
def snap(years: Any) -> Any:
    """Rounds years to a grid on which sums are exact.

    A birthday or an anniversary is then a whole number again, after any additions.
    """
    return np.rint(years * GRID) / GRID


@inner
def clip(value: float, low: float, high: float) -> float:
    value = value if value > low else low
    return value if value < high else high
