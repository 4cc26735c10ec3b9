"""Makes sure that the packages which we import by their plain names are our own."""

import importlib.util
import os.path
import sys


def shadowing_message() -> str | None:
    """Returns an error message if a user's module hides one of those packages, and otherwise None."""
    root = os.path.dirname(os.path.dirname(os.path.realpath(__file__)))
    for name in ("inputs", "kernels", "outputs"):
        loaded = sys.modules.get(name)
        origin = (
            getattr(loaded, "__file__", None)
            if loaded
            else getattr(importlib.util.find_spec(name), "origin", None)
        )
        if not origin or os.path.realpath(origin) != os.path.join(root, name, "__init__.py"):
            return (
                f"{origin or f'Another module {name}'} hides the package {name}, which is part of valuation. "
                "Rename it, or run from a folder that does not hold it."
            )
    return None
