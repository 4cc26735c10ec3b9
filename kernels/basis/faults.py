"""A value that cannot be worked out is a NaN that carries its cause in its spare bits.

Arithmetic passes a NaN on unchanged. So a missing rate spoils exactly the results that need it, at no cost
to the others, and each of those results still names the table and the age.
"""

from typing import NamedTuple

import numpy as np

from kernels.arrays import Floats
from kernels.vector.operations import KEPT_BITS, QUIET_NAN

UNKNOWN, TABLE_GAP, OPERATION, NEGATIVE_AMOUNT, IMPOSSIBLE_RATE = range(5)
# A fault's owner says whose formula met it: nobody's, a balance's credit, a cause's rate, or a benefit's.
NOBODY, FIRST_BALANCE, FIRST_RATE, FIRST_BENEFIT = 0, 1, 16, 32
# Flags that are added to a benefit's number as an owner. GRANT: the formula was that of its death grant.
# SO_FAR: the formula was worked out on the service and pay reached by a horizon.
GRANT, SO_FAR = 256, 512
_AGE_BITS, _KIND_BITS = 8, 3
NO_SERVICE = 2**_AGE_BITS - 1


class Fault(NamedTuple):
    kind: int
    detail: int  # the number of the operation, or what `gap` packs
    owner: int
    age: int  # at which the owner's formula was worked out

    @property
    def gap(self) -> tuple[int, int, int]:
        """The use of the table, and the age and service that it lacks."""
        use_and_age, service = divmod(self.detail, 2**_AGE_BITS)
        return *divmod(use_and_age, 2**_AGE_BITS), service


def of_rate(cause: int) -> int:
    """Returns the owner that stands for this cause's rate."""
    return FIRST_RATE + cause


def of_benefit(number: int) -> int:
    """Returns the owner that stands for this benefit."""
    return FIRST_BENEFIT + number


def _nans(kind: int, detail: "int | np.ndarray") -> Floats:
    return np.asarray(QUIET_NAN + (detail << _KIND_BITS) + kind, np.int64).view(np.float64)


def fault(kind: int, detail: int = 0) -> float:
    return float(_nans(kind, detail))


def gaps(use: int, ages: np.ndarray, services: "int | np.ndarray" = NO_SERVICE) -> Floats:
    """Returns the faults that fill a table's empty cells, at these ages and services."""
    return _nans(TABLE_GAP, (((use << _AGE_BITS) + ages) << _AGE_BITS) + services)


def context(owner: int, year: float) -> float:
    """Returns the code with which `flagged` marks a fault that this owner has met in this year of age."""
    return (owner * 2.0**_AGE_BITS + year) * 2.0**KEPT_BITS


def codes(values: Floats) -> np.ndarray:
    """Returns a whole number for each value, which is the same for the same fault. `decoded` reads it."""
    return np.where(np.isnan(values), np.abs(values).view(np.int64) - QUIET_NAN, 0).clip(0)


def decoded(code: int) -> Fault:
    owner_and_age, cause = divmod(code, 2**KEPT_BITS)
    detail, kind = divmod(cause, 2**_KIND_BITS)
    return Fault(kind, detail, *divmod(owner_and_age, 2**_AGE_BITS))
