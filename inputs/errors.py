"""The one error for bad input, and helpers that word it."""

import difflib
import json
import logging
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

_MOST_NAMED = 10


class InputError(ValueError):
    """The census, a table or a setting is wrong. The message names the place, the cause and the cure."""


# The likeliest settings that would settle a doubt, each by its path of keys under [census].
Answer = Mapping[tuple[str, ...], Any]


class OpenQuestion(InputError):
    """The census is ambiguous, and a setting settles it."""

    def __init__(self, message: str, answer: Answer | None = None) -> None:
        super().__init__(message)
        self.answer = answer or {}


class Warnings:
    """What a run assumed or noticed. Each is logged once and kept for `run.json`."""

    def __init__(self, quiet: bool = False) -> None:
        self._quiet = quiet
        self.messages: dict[str, Answer | None] = {}

    def add(self, message: str, answer: Answer | None = None) -> None:
        if message not in self.messages and not self._quiet:
            logging.getLogger("valuation").warning(
                "Warning: %s", re.sub(r"[\x00-\x1f\x7f-\x9f]", "?", message)
            )
        self.messages.setdefault(message, answer)

    def refuse_any(self) -> None:
        if self.messages:
            listed = "".join(f"\n  {message}" for message in sorted(self.messages))
            raise InputError(
                "Stopped, since strict allows no warning. "
                f"Settle {'each' if len(self.messages) > 1 else 'it'}, or leave out --strict:{listed}"
            )


def suggestion(name: str, known: Iterable[str]) -> str:
    names = list(known)
    nearest = difflib.get_close_matches(name.lower()[:100], names, n=1, cutoff=0.55)
    return (
        f"Did you mean {nearest[0]}?"
        if nearest
        else f"Use one of: {', '.join(name[:80] for name in names[:40])}."
    )


def shown(value: object) -> str:
    """A user's value, quoted, on one line and of bounded length."""
    text = repr(value)
    return text if len(text) <= 80 else f"{text[:77]}..."


def some_of(names: Sequence[str]) -> str:
    """The first names of a list that may be very long."""
    others = len(names) - _MOST_NAMED
    return " and ".join(map(shown, names[:_MOST_NAMED])) + (f" (+{others:,})" if others > 0 else "")


def quoted(value: object) -> str:
    """Text, a number or a list, as the settings file would write it."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def counted(number: float, noun: str) -> str:
    return f"{number:,.0f} {noun}{'' if number == 1 else 's'}"
