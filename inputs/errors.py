"""The one error for bad input, and helpers that word it."""

import difflib
import functools
import json
import logging
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

_MOST_NAMED = 10
ERROR_FIELDS = ("kind", "message", "reason", "file", "row", "member_id", "setting")


def error_entry(kind: str, message: str, **fields: Any) -> dict[str, Any]:
    """Returns one entry of `InputError.errors`. A field that is not given is None."""
    return dict.fromkeys(ERROR_FIELDS) | {"kind": kind, "message": message, "reason": message} | fields


class InputError(ValueError):
    """The census, a table or a setting is wrong. The message names the place, the cause and the cure.

    Attributes:
        status: Always 2, the exit status that the command line gives for wrong input.
        message: The text for a person. Of many bad rows, it shows only the first few of each kind.
        errors: Every fault, as the same dicts that `--json` prints. Each has the keys `kind`, `message`,
            `reason`, `file`, `row`, `member_id` and `setting`. A key that does not apply is None.
    """

    status = 2

    def __init__(self, *args: object, errors: Iterable[dict[str, Any]] | None = None) -> None:
        super().__init__(*args)
        self._errors = errors

    @property
    def message(self) -> str:
        return str(self)

    @functools.cached_property
    def errors(self) -> list[dict[str, Any]]:
        return [*entries_of(self)]


class Failure(Exception):
    """The input may be right, but a store or a cluster has failed. The message says all that is needed."""


def entries_of(error: InputError) -> Iterable[dict[str, Any]]:
    """Returns the entries of `error.errors` lazily, so that millions of bad rows are never held at once."""
    return error._errors or [error_entry("input", str(error))]


def setting_error(source: str, place: str, cause: str) -> InputError:
    """Returns the error for the setting at `place`. `source` names the file that gives it."""
    message = f"{source}{', ' if place else ''}{place}: {cause}"
    entry = error_entry("setting", message, reason=cause, file=source, setting=place or None)
    return InputError(message, errors=[entry])


def joined(errors: Sequence[InputError]) -> InputError:
    """Returns one error that reports all of these errors, each on its own line."""
    return InputError(
        "\n".join(map(str, errors)), errors=[entry for error in errors for entry in error.errors]
    )


# The likeliest settings that would settle a doubt, each by its path of keys under [census].
Answer = Mapping[tuple[str, ...], Any]


class OpenQuestion(InputError):
    """The census is ambiguous, and a setting must settle it. `answer` holds the likeliest settings."""

    def __init__(self, message: str, answer: Answer | None = None) -> None:
        super().__init__(message)
        self.answer = answer or {}


class Warnings:
    """Collects what a run assumed or noticed. Each warning is logged once and kept for `run.json`."""

    def __init__(self, quiet: bool = False) -> None:
        self._quiet = quiet
        self.messages: dict[str, Answer | None] = {}

    def add(self, message: str, answer: Answer | None = None) -> None:
        if message not in self.messages and not self._quiet:
            logging.getLogger("valuation").warning(
                "Warning: %s", re.sub(r"[\x00-\x1f\x7f-\x9f]", "?", message), extra={"warning": message}
            )
        self.messages.setdefault(message, answer)

    def refuse_any(self) -> None:
        """Raises an error that lists the warnings, if there are any. This is what `--strict` does."""
        if self.messages:
            listed = "".join(f"\n  {message}" for message in sorted(self.messages))
            raise InputError(
                "Stopped, since strict allows no warning. "
                f"Settle {'each' if len(self.messages) > 1 else 'it'}, or leave out --strict:{listed}",
                errors=[error_entry("warning", message) for message in sorted(self.messages)],
            )


def suggestion(name: str, known: Iterable[str]) -> str:
    """Returns a sentence that offers the known name nearest to `name`, or else lists the known names."""
    names = list(known)
    nearest = difflib.get_close_matches(name.lower()[:100], names, n=1, cutoff=0.55)
    return (
        f"Did you mean {nearest[0]}?"
        if nearest
        else f"Use one of: {', '.join(name[:80] for name in names[:40])}."
    )


def shown(value: object) -> str:
    """Returns a user's value for a message: quoted, on one line, and at most 80 characters long."""
    text = repr(value)
    return text if len(text) <= 80 else f"{text[:77]}..."


def some_of(names: Sequence[str]) -> str:
    """Returns the first few names of a list for a message, with a count of the others."""
    others = len(names) - _MOST_NAMED
    return " and ".join(map(shown, names[:_MOST_NAMED])) + (f" (+{others:,})" if others > 0 else "")


def quoted(value: object) -> str:
    """Returns text, a number or a list as the settings file would write it."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def counted(number: float, noun: str) -> str:
    """Returns a number with its noun, such as "1 row" or "2,000 rows"."""
    return f"{number:,.0f} {noun}{'' if number == 1 else 's'}"
