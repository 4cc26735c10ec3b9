"""A key in an object store, with the methods of `pathlib.Path` that finding and reading files need."""

import contextlib
import datetime
import fnmatch
import functools
import glob
import io
import mimetypes
import posixpath
import re
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeVar

from inputs.errors import InputError
from inputs.files import store_clients
from inputs.files.store_requests import StoreFailure, StoreRefusal, ask, no_bucket

T = TypeVar("T")
_Keys = tuple[str, ...]  # the bucket, and then the parts of the key
_REQUESTS_AT_ONCE = 8
_CHUNK_BYTES = 1 << 25
_SMALL_BYTES = 1 << 18  # such an object is fetched once, whole, and then kept in memory


class _Entry(NamedTuple):
    is_folder: bool
    size: int = 0
    modified: datetime.datetime | None = None


class _StoreCache:
    """Holds what has been learnt from a store, so that paths which share it make each request once."""

    def __init__(self, connect: Callable[[], Any]) -> None:
        self.connect = connect
        self.entries: dict[_Keys, _Entry | None] = {}
        self.names: dict[_Keys, set[str]] = {}  # in each folder that has been listed
        self.contents: dict[_Keys, bytes] = {}
        self.is_stopping = threading.Event()


def _entry_of(info: Any) -> _Entry | None:
    if info.type.name == "File":
        return _Entry(False, info.size, info.mtime)
    return _Entry(True) if info.type.name == "Directory" else None


def _merged_entry(first: _Entry | None, second: _Entry | None) -> _Entry | None:
    """Returns one entry for a key that a listing gives twice.

    A key can also be the prefix of others. It is then a folder, and if it has a size it is a file too.
    """
    if first and second and first.is_folder != second.is_folder:
        return _Entry(True, first.size + second.size)
    return first or second


def _version_of(remote: Any) -> tuple[int, list[bytes]]:
    """Returns an object's size and ETag, which change whenever the object is replaced."""
    return remote.size(), [value for name, value in remote.metadata().items() if name.lower() == "etag"]


class _Reader(io.RawIOBase):
    """Reads parts of a large object, such as a Parquet file's footer."""

    def __init__(self, remote: Any, asking: Callable[[str, Callable[[], bytes]], bytes]) -> None:
        self._remote, self._ask = remote, asking

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._remote.seek(offset, whence)

    def read(self, size: int = -1) -> bytes:
        return self._ask("read", lambda: self._remote.read(None if size < 0 else size))


class StorePath:
    """A path in an object store.

    It caches what it first sees there, and `fresh` gives one that looks again.
    """

    def __init__(self, scheme: str, host: str, keys: _Keys, cache: _StoreCache) -> None:
        self._scheme, self._host, self._keys, self._cache = scheme, host, keys, cache

    @classmethod
    def of(cls, url: str) -> "StorePath":
        scheme, _, rest = url.partition(":")
        first, *keys = [*filter(None, rest.split("/"))] or [""]
        bucket, _, host = first.partition("@")
        if not re.fullmatch(r"[\w.-]+", bucket) or {".", ".."} & {*keys}:
            raise InputError(
                f"{url} does not name a bucket and a key. Write it as {scheme}://BUCKET/KEY, "
                "with no . or .. in it."
            )
        connect = functools.cache(functools.partial(store_clients.connected, scheme.lower(), host))
        return cls(scheme.lower(), host, (bucket, *keys), _StoreCache(connect))

    def _at(self, keys: _Keys) -> "StorePath":
        return StorePath(self._scheme, self._host, keys, self._cache)

    def fresh(self) -> "StorePath":
        return StorePath(self._scheme, self._host, self._keys, _StoreCache(self._cache.connect))

    def __str__(self) -> str:
        return "/".join(
            [f"{self._scheme}://{self._keys[0]}{'@' * bool(self._host)}{self._host}", *self._keys[1:]]
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, StorePath) and self.parts == other.parts

    def __hash__(self) -> int:
        return hash(self.parts)

    def __lt__(self, other: "StorePath") -> bool:
        return self.parts < other.parts

    def __truediv__(self, name: str) -> "StorePath":
        return self._at((*self._keys, name))

    @property
    def parts(self) -> _Keys:
        return f"{store_clients.SCHEMES[self._scheme]}://{self._host}", *self._keys

    @property
    def name(self) -> str:
        return self._keys[-1]

    @property
    def suffix(self) -> str:
        return posixpath.splitext(self.name)[1]

    @property
    def parents(self) -> list["StorePath"]:
        return [self._at(self._keys[:length]) for length in range(len(self._keys) - 1, 0, -1)]

    def resolve(self) -> "StorePath":
        return self

    absolute = resolve

    def is_symlink(self) -> bool:
        return False

    is_fifo = is_symlink

    @property
    def _key(self) -> str:
        return "/".join(self._keys)

    def _ask(self, action: str, request: Callable[[], T]) -> T:
        return ask(str(self), action, request, self._cache.is_stopping)

    @property
    def _entry(self) -> _Entry | None:
        cache = self._cache
        if self._keys not in cache.entries and self._keys[:-1] not in cache.names:
            cache.entries[self._keys] = _entry_of(
                self._ask("read", lambda: cache.connect().get_file_info(self._key))
            )
        entry = cache.entries.get(self._keys)
        if entry and entry.is_folder and entry.size:
            raise StoreRefusal(
                f"{self} is both a file and a folder, so it is not clear which is meant. Remove one."
            )
        return entry

    def exists(self) -> bool:
        return self._entry is not None

    def is_dir(self) -> bool:
        return self._entry is not None and self._entry.is_folder

    def is_file(self) -> bool:
        return self._entry is not None and not self._entry.is_folder

    @property
    def size(self) -> int:
        return self._entry.size if self._entry else 0

    @property
    def modified(self) -> datetime.datetime | None:
        return self._entry.modified if self._entry else None

    def check_bucket(self) -> None:
        """Raises an error if the bucket is missing, which an empty listing does not show.

        Not every account may ask about a bucket, so a refusal to answer is ignored.
        """
        try:
            is_there = self._at(self._keys[:1]).exists()
        except StoreRefusal:
            return
        if not is_there:
            raise no_bucket(str(self))

    def list_below(self, all_levels: bool = False) -> None:
        """Lists this folder into the cache. Listing all levels at once takes far fewer requests."""
        from pyarrow.fs import FileSelector

        store, cache = self._cache.connect(), self._cache
        # Google's client lists no folders, so they are known only from the keys within them.
        all_levels = all_levels or store_clients.SCHEMES[self._scheme] == "gs"
        selector = FileSelector(self._key, allow_not_found=True, recursive=all_levels)
        listing = self._ask("listed", lambda: store.get_file_info(selector))
        cache.names[self._keys] = set()
        listed: dict[_Keys, _Entry | None] = {}
        for info in listing:
            keys = (*info.path.rstrip("/").split("/"),)
            for length in range(len(self._keys) + 1, len(keys) + 1):
                entry = _Entry(True) if length < len(keys) else _entry_of(info)
                listed[keys[:length]] = entry = _merged_entry(listed.get(keys[:length]), entry)
                cache.names.setdefault(keys[: length - 1], set()).add(keys[length - 1])
                if all_levels and entry and entry.is_folder:
                    cache.names.setdefault(keys[:length], set())
        cache.entries |= listed

    def iterdir(self) -> Iterator["StorePath"]:
        if self._keys not in self._cache.names:
            self.list_below()
        return (self / name for name in sorted(self._cache.names[self._keys]))

    def matches(self) -> list["StorePath"]:
        """Returns what this path finds as a glob.

        As in a shell, * passes over names that begin with a dot.
        """
        return sorted({*self._at(self._keys[:1])._matching(self._keys[1:])})

    def _matching(self, patterns: Sequence[str]) -> Iterator["StorePath"]:
        """Yields the paths below this one that fit the patterns, of which there is one for each level."""
        if not patterns:
            if self.exists():
                yield self
            return
        first, *rest = patterns
        if not glob.has_magic(first):
            yield from (self / first)._matching(rest)
            return
        if first == "**":
            if self._keys not in self._cache.names:
                self.list_below(all_levels=True)
            yield from self._matching(rest)
        for inner in self.iterdir():
            is_hidden = inner.name.startswith(".") and not first.startswith(".")
            if is_hidden or not fnmatch.fnmatchcase(inner.name, first):
                continue
            if inner.is_dir():
                yield from inner._matching(patterns if first == "**" else rest)
            elif not rest:
                yield inner

    def _opened(self) -> Any:
        if not self.is_file():
            raise FileNotFoundError(f"{self} is not in the store")
        return self._ask("read", lambda: self._cache.connect().open_input_file(self._key))

    def _chunks(self) -> Iterator[bytes]:
        """Yields the object's bytes in chunks.

        Each chunk is a separate request, so the object is checked to be the same at the end as at the start.
        """
        remote = self._opened()
        version = _version_of(remote)
        try:
            for offset in range(0, remote.size(), _CHUNK_BYTES):
                self._stop_if_asked()
                length = min(_CHUNK_BYTES, remote.size() - offset)
                yield self._ask("read", functools.partial(remote.read_at, length, offset))
        except StoreFailure:
            self._check_unchanged(version)  # a shorter object fails in the same way as a broken connection
            raise
        self._check_unchanged(version)

    def _check_unchanged(self, version: tuple[int, list[bytes]]) -> None:
        if _version_of(self._opened()) != version:
            raise StoreRefusal(f"{self} changed while it was being read. Run again once it is complete.")

    def read_bytes(self) -> bytes:
        if self.size > _SMALL_BYTES:
            return b"".join(self._chunks())
        if self._keys not in self._cache.contents:
            self._cache.contents[self._keys] = b"".join(self._chunks())
        return self._cache.contents[self._keys]

    def open(self, _mode: str = "rb", /) -> IO[bytes]:
        """Opens the object for reading as bytes. It cannot be opened for writing."""
        reader: Any = (
            _Reader(self._opened(), self._ask) if self.size > _SMALL_BYTES else io.BytesIO(self.read_bytes())
        )
        return reader

    def fetch_small(self, names: Iterable[str]) -> None:
        """Fetches this folder's small files of these names into the cache, in parallel."""
        wanted = {*names}
        small = [
            path
            for path in self.iterdir()
            if path.name in wanted and path.is_file() and path.size <= _SMALL_BYTES
        ]
        self.in_parallel(StorePath.read_bytes, small)

    def download(self, copy: Path) -> None:
        """Copies a file, or the files in a folder."""
        if self.is_dir():
            copy.mkdir(exist_ok=True)
            parts = [*enumerate(self.iterdir())]
            self.in_parallel(lambda part: part[1].download(copy / f"{part[0]:09}{part[1].suffix}"), parts)
            return
        cached = self._cache.contents.get(self._keys)
        with copy.open("wb") as file:
            file.writelines(self._chunks() if cached is None else [cached])

    def upload(self, source: Path, as_name: str | None = None, may_stop: bool = False) -> None:
        """Writes the local file `source` to this key.

        The content's type is guessed from `as_name`, if given. With `may_stop`, an interrupt leaves part of
        the file.
        """
        kind = mimetypes.guess_type(as_name or self.name)[0] or "application/octet-stream"
        store, headers = self._cache.connect(), {"Content-Type": kind}

        def send() -> None:
            with (
                source.open("rb") as file,
                store.open_output_stream(self._key, compression=None, metadata=headers) as remote,
            ):
                while not (may_stop and self._cache.is_stopping.is_set()) and (
                    chunk := file.read(_CHUNK_BYTES)
                ):
                    remote.write(chunk)
                    remote.flush()  # or else the whole file would wait in memory for a slow network

        self._ask("written", send)

    def copy_to(self, target: "StorePath") -> None:
        """Copies this object to `target` within the store, in one step."""
        target._ask("written", lambda: self._cache.connect().copy_file(self._key, target._key))

    def remove(self, in_haste: bool = False) -> None:
        """Removes this file or folder, if it exists.

        `in_haste` gives the store only a few seconds, and is for a path that is not used again.
        """
        if in_haste:
            self._cache.is_stopping.set()
        store = self._cache.connect()
        with contextlib.suppress(FileNotFoundError):
            if self.exists():
                self._ask(
                    "removed",
                    functools.partial(store.delete_dir if self.is_dir() else store.delete_file, self._key),
                )

    def _stop_if_asked(self) -> None:
        if self._cache.is_stopping.is_set():
            raise KeyboardInterrupt

    def in_parallel(self, task: Callable[[T], object], items: Iterable[T]) -> None:
        """Runs `task` on the items in parallel threads.

        After a failure or an interrupt, the other tasks' transfers stop at their next chunk.
        """
        self._cache.connect()
        pool = ThreadPoolExecutor(_REQUESTS_AT_ONCE, thread_name_prefix="valuation-store")
        try:
            for _ in pool.map(task, items):
                pass
        except BaseException:
            self._cache.is_stopping.set()
            raise
        finally:
            pool.shutdown(cancel_futures=True)
            self._cache.is_stopping.clear()
