"""The one error for bad input, and helpers that word it."""

import difflib
import logging
from collections.abc import Iterable


class InputError(ValueError):
    """The census, a table or a setting is wrong. The message names the place, the cause and the cure."""


class Warnings:
    """What a run assumed or noticed. Each is logged once and kept for `run.json`."""

    def __init__(self, quiet: bool = False) -> None:
        self._quiet = quiet
        self.messages: dict[str, None] = {}

    def add(self, message: str) -> None:
        if message not in self.messages and not self._quiet:
            logging.getLogger("valuation").warning("Warning: %s", message)
        self.messages[message] = None


def suggestion(name: str, known: Iterable[str]) -> str:
    names = list(known)
    nearest = difflib.get_close_matches(name.lower()[:100], names, n=1, cutoff=0.55)
    return f"Did you mean {nearest[0]}?" if nearest else f"Use one of: {', '.join(names[:40])}."


def shown(value: object) -> str:
    """A user's value, quoted, on one line and of bounded length."""
    text = repr(value)
    return text if len(text) <= 80 else f"{text[:77]}..."
