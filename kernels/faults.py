"""A value that cannot be computed is a NaN whose spare bits say why.

Arithmetic passes those bits on, so a missing rate spoils exactly the results that need it, at no cost to
the others, and the result still names the table and the age.
"""

import numpy as np

from kernels.arrays import Floats, Ints
from kernels.loader.decorators import inner

UNKNOWN, TABLE_GAP, NEGATIVE_AMOUNT, UNDEFINED_AMOUNT = range(4)
_QUIET_NAN = 0x7FF8 << 48


@inner
def fault(kind: int, subject: int, age: int) -> float:
    """`subject` is the table or the slot at fault."""
    return np.int64(_QUIET_NAN | kind << 32 | subject << 16 | age).view(np.float64)


def decode(values: Floats) -> tuple[Ints, Ints, Ints]:
    """Kind, subject and age of each fault."""
    bits = np.where(np.isnan(values), values.view(np.int64), 0)
    return bits >> 32 & 0xFF, bits >> 16 & 0xFFFF, bits & 0xFFFF
