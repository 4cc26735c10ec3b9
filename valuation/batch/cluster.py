"""Dask, for more than one machine. Workers must see the census and the output folder at the same paths."""

import contextlib
import functools
import hashlib
import pickle
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import polars as pl

from inputs.errors import InputError
from valuation._version import __version__
from valuation.batch.executors import R, T, in_order

_CONNECT_SECONDS = 15


def _distributed() -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError(
            'A cluster needs Dask. Install the extra: pip install ".[cluster]" in the project\'s folder.'
        ) from None
    return distributed


@functools.cache
def _versions() -> tuple[str, str]:
    """Of our code, by its text, and of Polars, whose hash matches the ids."""
    digest, root = hashlib.sha256(), Path(__file__).parents[2]
    for package in ("valuation", "kernels", "inputs", "outputs"):
        for source in sorted((root / package).rglob("*.py")):
            digest.update(source.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__} (code {digest.hexdigest()[:12]})", pl.__version__


@functools.lru_cache(maxsize=2)
def _unpacked(task: bytes) -> Callable[[Any], Any]:
    """Unpacked once for each worker, so that its commutation columns last from part to part."""
    return pickle.loads(task)


def _run(task: bytes, item: Any, versions: tuple[str, str]) -> Any:
    if versions != _versions():
        raise InputError(
            f"A worker has valuation {' and Polars '.join(_versions())}, but this machine has "
            f"{' and '.join(versions)}. Install the same on all, and restart the workers."
        )
    return _unpacked(task)(item)


class Cluster:
    shared = True

    def __init__(self, client: Any) -> None:
        self._client = client

    def map(self, task: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
        # A task, unlike scattered data, is computed again if the worker that holds it dies.
        packed = self._client.submit(bytes, pickle.dumps(task), key=f"valuation-job-{uuid.uuid4().hex}")
        ahead = 4 * max(sum(self._client.nthreads().values()), 1)
        return in_order(
            lambda item: self._client.submit(_run, packed, item, _versions(), pure=False), items, ahead
        )


@contextlib.contextmanager
def connected(address: str) -> Iterator[Cluster]:
    distributed = _distributed()
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}: {error}. Check the address, or start one with: "
            "valuation cluster"
        ) from None
    with client:
        client.wait_for_workers(1, timeout=20 * _CONNECT_SECONDS)
        yield Cluster(client)


def serve(workers: int, port: int, announce: Callable[[str], None]) -> None:
    """Run a cluster on loopback until interrupted."""
    options = {
        "host": "127.0.0.1",
        "scheduler_port": port,
        "dashboard_address": None,
        "threads_per_worker": 1,
    }
    with _distributed().LocalCluster(
        n_workers=workers, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, **options
    ) as cluster:
        announce(cluster.scheduler_address)
        with contextlib.suppress(KeyboardInterrupt):
            while True:
                time.sleep(60)
