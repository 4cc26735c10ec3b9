"""What a command prints: tables for a person, one JSON object with --json, or nothing with --quiet."""

import contextlib
import itertools
import json
import logging
import math
import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from outputs.progress import Progress
    from outputs.terminal import TerminalPart

log = logging.getLogger("valuation")


class _Log(logging.StreamHandler[Any]):
    """Writes the log to standard error, and keeps its warnings for the JSON object."""

    def __init__(self) -> None:
        super().__init__(sys.stderr)
        self.warnings: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        is_warning = str(record.msg).startswith("Warning: ")
        if is_warning:
            self.warnings.add(getattr(record, "warning", record.getMessage().removeprefix("Warning: ")))
        if is_warning or record.levelno >= logging.ERROR or not is_quiet():
            super().emit(record)


_log = _Log()


# These look at the arguments themselves, since they must also work when the others cannot be parsed.
def _has_flag(*names: str) -> bool:
    return not {*names}.isdisjoint(itertools.takewhile("--".__ne__, sys.argv[1:]))


def wants_json() -> bool:
    return _has_flag("--json")


def is_quiet() -> bool:
    return _has_flag("--quiet", "-q")


def start_log() -> None:
    _log.setStream(sys.stderr)
    log.addHandler(_log)
    log.setLevel(logging.INFO)


def write(pieces: Iterable[str]) -> None:
    """Writes to standard output. If that is closed or full, the command still succeeds."""
    try:
        sys.stdout.writelines(pieces)
        print(flush=True)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            log.error("Standard output cannot be written: %s.", error.strerror)


def say(text: object) -> None:
    """Prints a line for a person. It is never wrapped, so a path or a command in it can be copied."""
    if not (wants_json() or is_quiet()):
        write([str(text)])


def show(parts: Iterable["TerminalPart"]) -> None:
    from outputs import terminal

    if not (wants_json() or is_quiet()):
        write([terminal.as_text(parts, terminal.width()), "\n"])


def progress(title: str, unit: str) -> contextlib.AbstractContextManager["Progress | None"]:
    from outputs import progress

    return contextlib.nullcontext() if is_quiet() else progress.shown(title, unit)


def _plain(value: Any) -> Any:
    """Returns the value as JSON can hold it: a frame as a list of rows, and NaN or infinity as None."""
    if hasattr(value, "to_dicts"):
        value = value.to_dicts()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [*map(_plain, value)]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def succeed(totals: Mapping[str, Any], **further: Any) -> None:
    if wants_json():
        content = {"status": 0, "totals": totals, "warnings": sorted(_log.warnings), **further}
        write([json.dumps(_plain(content), default=str)])


def fail(status: int, message: str, errors: Iterable[Mapping[str, Any]]) -> None:
    """Prints the JSON object of a failure. Its errors are written one by one, as there may be millions."""

    def pieces() -> Iterator[str]:
        head = json.dumps({"status": status, "message": message, "warnings": sorted(_log.warnings)})
        yield f'{head.removesuffix("}")}, "errors": ['
        for number, entry in enumerate(errors):
            yield ", " * (number > 0) + json.dumps(entry)
        yield "]}"

    if wants_json():
        write(pieces())
