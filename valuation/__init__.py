"""A valuation engine for defined-benefit pension funds.

The names in `__all__` are the public interface. The modules of this package are private.
"""

from inputs.errors import InputError
from valuation._version import __version__
from valuation.api import (
    annuity,
    commutation,
    compare,
    explain,
    init,
    joint_columns,
    life_columns,
    project,
    report,
    value,
)
from valuation.result import Comparison, Result

__all__ = [
    "Comparison",
    "InputError",
    "Result",
    "__version__",
    "annuity",
    "commutation",
    "compare",
    "explain",
    "init",
    "joint_columns",
    "life_columns",
    "project",
    "report",
    "value",
]
