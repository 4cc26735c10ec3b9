"""Handles the paths that a user may give: local paths, globs, and the URLs of object stores."""

import fnmatch
import glob
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from inputs.errors import InputError

if TYPE_CHECKING:
    from inputs.files.store_path import StorePath

# A local path, or one in an object store.
Place: TypeAlias = "Path | StorePath"

# `Path` drops one of a URL's two slashes. One letter before the colon is a drive on Windows.
_URL = re.compile(r"([A-Za-z][A-Za-z0-9+.-]+):[/\\]")
# A name and password before the host, or a query such as a signed URL has. Azure writes container@account.
_SECRETS = re.compile(
    r"(?is)(?!abfss?:/+[a-z0-9-]+@[^@?]*$)[a-z][a-z0-9+.-]+:/+((?:[^/]*:[^@]*|[^/]*)@|.*?\?[\w-]+=)"
)


def scheme_of(path: str | os.PathLike[str]) -> str | None:
    """Returns the scheme of a URL in lower case, or None for a local path."""
    match = _URL.match(os.fspath(path))
    return match[1].lower() if match else None


def without_credentials(text: str) -> str:
    """Returns the text with each URL that may hold a credential cut down to its scheme."""
    return re.sub(
        r"([A-Za-z][A-Za-z0-9+.-]+):/\S+",
        lambda url: f"{url[1]}://..." if _SECRETS.match(url[0]) else url[0],
        text,
    )


def refuse_credentials(path: str | os.PathLike[str]) -> None:
    if _SECRETS.match(os.fspath(path)):
        raise InputError(
            f"{scheme_of(path)}://... has a name, a password or a query in it, so it is not shown here. "
            "Give the URL without them, and put the credentials in the environment."
        )


def refuse_url(path: str | os.PathLike[str]) -> None:
    """Refuses a URL where only a local path will do. `Path` would read it as a folder named like `s3:`."""
    refuse_credentials(path)
    if scheme_of(path):
        url = re.sub(":/+", "://", os.fspath(path), count=1)
        raise InputError(
            f"{url} is a URL, but a local path is needed here. Only a census and a folder of "
            "results may be in an object store. Mount the store, or copy the file."
        )


def located(path: str | os.PathLike[str]) -> Place:
    """Turns a URL into a path in an object store, and anything else into a local path."""
    if not (scheme := scheme_of(path)):
        return Path(path)
    refuse_credentials(path)
    from inputs.files import store_clients, store_path  # here, so that a local run starts without them

    if scheme not in store_clients.SCHEMES:
        raise InputError(
            f"{os.fspath(path)} is a URL of a kind that is not supported. Give a local path, or a URL that "
            "begins with s3://, gs:// or az://."
        )
    return store_path.StorePath.of(os.fspath(path))


def matches_of(pattern: Place) -> list[Place]:
    """Returns the files and folders that a glob finds."""
    if not isinstance(pattern, Path):
        return [*pattern.matches()]
    return [*map(Path, sorted(glob.glob(str(pattern), recursive=True)))]  # noqa: PTH207


def would_match(pattern: Place, path: Place) -> bool:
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
