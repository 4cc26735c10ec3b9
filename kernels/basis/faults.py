"""A value that cannot be computed is a NaN that carries the serial number of its cause.

Arithmetic passes a NaN on unchanged, so a missing rate spoils exactly the results that need it, at no cost
to the others, and the result still names the table and the age.
"""

import numpy as np

from kernels.arrays import Floats, Ints
from kernels.loader.decorators import inner

UNKNOWN, TABLE_GAP, NEGATIVE_AMOUNT, UNDEFINED_AMOUNT, IMPOSSIBLE_RATE = range(5)
CONTRIBUTION = 999  # the subject of a fault in the member's contribution
_KINDS, _SUBJECTS, _AGES = 5, 1000, 1000
_PLAIN_NAN = int(np.array(np.nan).view(np.int64))


@inner
def fault(kind: int, subject: int, age: int) -> float:
    """`subject` is the use of the table, or the slot of the benefit, at fault."""
    return np.int64(_PLAIN_NAN + (kind * _SUBJECTS + subject) * _AGES + age).view(np.float64)


@inner
def checked(amount: float, negative: float, undefined: float) -> float:
    return negative if amount < 0.0 else amount if amount < np.inf else undefined


def decode(values: Floats) -> tuple[Ints, Ints, Ints]:
    """Kind, subject and age of each fault."""
    serial = np.where(np.isnan(values), np.abs(values).view(np.int64) - _PLAIN_NAN, 0)
    serial[(serial < 0) | (serial >= _KINDS * _SUBJECTS * _AGES)] = 0
    return serial // (_SUBJECTS * _AGES), serial // _AGES % _SUBJECTS, serial % _AGES
