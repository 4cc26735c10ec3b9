"""What a path that a user gives may be."""

import fnmatch
import os
import re
from pathlib import Path

from inputs.errors import InputError


def refuse_url(path: str | os.PathLike[str]) -> None:
    """It would otherwise be taken for a local folder. `Path` has dropped one of its two slashes."""
    if re.match(r"[A-Za-z][A-Za-z0-9+.-]+:[/\\]", os.fspath(path)):
        raise InputError(
            f"{os.fspath(path)} is a URL, but only local files and folders are used. "
            "Mount it, or copy the files before and after the run."
        )


def would_match(pattern: Path, path: Path) -> bool:
    """Whether a glob would find this path, which need not exist yet."""

    def matches(wanted: tuple[str, ...], parts: tuple[str, ...]) -> bool:
        if not wanted or not parts:
            return not parts and {*wanted} <= {"**"}
        if wanted[0] == "**":
            return matches(wanted[1:], parts) or matches(wanted, parts[1:])
        return (parts[0] == wanted[0] or fnmatch.fnmatch(parts[0], wanted[0])) and matches(
            wanted[1:], parts[1:]
        )

    return matches(pattern.resolve().parts, path.resolve().parts)
