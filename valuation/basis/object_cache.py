"""Keeps what has been made from the settings, so that it is made once and shared."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from kernels.vector.data import Number

Kept = TypeVar("Kept")


class ObjectCache:
    """A cache that always gives the same object for the same key.

    That matters beyond speed: a kernel shares work only where its arguments are the very same objects.
    """

    def __init__(self) -> None:
        self._kept: dict[Hashable, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return ObjectCache, ()

    def get_or_make(self, key: Hashable, make: Callable[[], Kept]) -> Kept:
        """Returns the object under this key, and calls `make` for it if there is none yet.

        If two threads make it at once, both get the one that was stored first.
        """
        return self._kept[key] if key in self._kept else self._kept.setdefault(key, make())

    def number(self, key: Hashable, value: float) -> Number:
        """Returns the one `Number` for this key, which has the value that was first given for it."""
        return self._kept.setdefault(("number", key), Number(value))
