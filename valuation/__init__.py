"""A valuation engine for defined-benefit pension funds.

The names in `__all__` are the public interface. The modules of this package are private.
"""

import sys

from valuation import _packages
from valuation._version import __version__

TYPE_CHECKING = False
if TYPE_CHECKING:
    from inputs.errors import InputError
    from valuation.api import (
        annuity,
        check,
        commutation,
        compare,
        experience,
        explain,
        init,
        joint_columns,
        life_columns,
        load_settings,
        project,
        report,
        value,
    )
    from valuation.result import Check, Comparison, Result, Study

if _message := _packages.shadowing_message():
    raise SystemExit(_message) if sys.argv[:1] == ["-m"] else ImportError(_message)

__all__ = [
    "Check",
    "Comparison",
    "InputError",
    "Result",
    "Study",
    "__version__",
    "annuity",
    "check",
    "commutation",
    "compare",
    "experience",
    "explain",
    "init",
    "joint_columns",
    "life_columns",
    "load_settings",
    "project",
    "report",
    "value",
]
_HOMES = {"InputError": "inputs.errors"} | dict.fromkeys(
    ("Check", "Comparison", "Result", "Study"), "valuation.result"
)


def __getattr__(name: str) -> object:
    """Imports a public name on its first use, so that the command line is ready for Ctrl-C at once."""
    if name not in __all__:
        raise AttributeError(f"module 'valuation' has no attribute {name!r}")
    found = globals()[name] = getattr(__import__(_HOMES.get(name, "valuation.api"), fromlist=[name]), name)
    return found


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
