"""Runs the work on a Dask cluster. Workers must see the census and the output folder at the same paths."""

import concurrent.futures
import contextlib
import functools
import hashlib
import os
import pickle
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import polars as pl

from inputs.errors import Failure, InputError
from inputs.files import background
from inputs.files.paths import refuse_credentials
from valuation._version import __version__
from valuation.arguments import WORKER_WAIT
from valuation.batch.executors import R, T, in_order

_CONNECT_SECONDS = 15
_FIRST_WORKER_SECONDS = 300  # since a cluster may start its workers only when it gets work
_LOOKS_EVERY_SECONDS = 1.0


class ClusterLost(Failure):
    """The cluster can no longer do the work."""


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
    """Returns the versions of this package and of Polars, which must be the same on every worker.

    The package's version includes a hash of its source. Polars matters because its hash function is used to
    match ids.
    """
    digest, root = hashlib.sha256(), Path(__file__).parents[2]
    for package in ("valuation", "kernels", "inputs", "outputs"):
        for source in sorted((root / package).rglob("*.py")):
            digest.update(source.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__} (code {digest.hexdigest()[:12]})", pl.__version__


@functools.lru_cache(maxsize=2)
def _unpacked(task: bytes) -> Callable[[Any], Any]:
    """Returns the unpickled task. Each worker caches it, so its commutation columns serve many parts."""
    return pickle.loads(task)


def _run(task: bytes, item: Any, versions: tuple[str, str]) -> Any:
    if versions != _versions():
        raise InputError(
            f"A worker has valuation {' and Polars '.join(_versions())}, but this machine has "
            f"{' and '.join(versions)}. Install the same on all, and restart the workers."
        )
    return _unpacked(task)(item)


def _scheduler_lost(address: str) -> ClusterLost:
    return ClusterLost(
        f"The scheduler at {address} has stopped, or has cancelled the work. Start it, and run again."
    )


class Cluster:
    """An executor that runs its tasks on the workers of a Dask cluster."""

    shared = True

    def __init__(self, client: Any, address: str, worker_wait: float) -> None:
        self._client, self._address, self._worker_wait = client, address, worker_wait

    def _threads(self) -> int:
        """Returns the number of threads of all workers together, or 0 if the scheduler does not answer."""
        try:
            return sum(self._client.nthreads(callback_timeout=_CONNECT_SECONDS).values())
        except Exception:
            return 0

    def wait_until(self, is_done: Callable[[float], bool], most_idle: float) -> None:
        """Waits until `is_done` is true. It raises `ClusterLost` after `most_idle` seconds with no worker.

        `is_done` is passed the number of seconds for which it may wait.
        """
        last_seen = time.monotonic()
        while not is_done(_LOOKS_EVERY_SECONDS):
            if self._threads():
                last_seen = time.monotonic()
            elif time.monotonic() - last_seen >= most_idle:
                raise ClusterLost(
                    f"The cluster at {self._address} has had no worker for {most_idle:g} seconds. Start its "
                    "workers and run again. If they take longer to come, raise --worker-wait."
                )

    def has_worker(self, seconds: float) -> bool:
        """Returns whether the cluster has a worker. If it has none, this first waits for these seconds."""
        if not (threads := self._threads()):
            time.sleep(seconds)
        return threads > 0

    def _result(self, task: Any) -> Any:
        """Returns a task's result, or raises `ClusterLost`.

        Another thread fetches the result, because Dask can wait for ever while it does so.
        """
        fetched = background.started(task.result)
        self.wait_until(
            lambda seconds: bool(concurrent.futures.wait([fetched], seconds).done), self._worker_wait
        )
        try:
            return fetched.result()
        except concurrent.futures.CancelledError:
            raise _scheduler_lost(self._address) from None

    def map(self, task: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
        # A task, unlike scattered data, is computed again if the worker that holds it dies.
        packed = self._client.submit(bytes, pickle.dumps(task), key=f"valuation-job-{uuid.uuid4().hex}")
        return in_order(
            lambda item: self._client.submit(_run, packed, item, _versions(), pure=False),
            items,
            4 * max(self._threads(), 1),
            self._result,
        )

    def check_shared(self, folder: Path) -> None:
        """Raises an error unless every worker can see this folder.

        Results that go to an object store are first written in it.
        """
        if not all(self._client.run(os.path.isdir, str(folder)).values()):
            raise InputError(
                f"The cluster's workers cannot see {folder.parents[1]}, where results for an object store "
                "are first written. Set TMPDIR to a folder that this machine and the workers share."
            )


@contextlib.contextmanager
def connected(address: str, worker_wait: float = WORKER_WAIT) -> Iterator[Cluster]:
    if not worker_wait >= 0:
        raise InputError(f"worker_wait is {worker_wait}. Give 0 or more seconds.")
    refuse_credentials(address)
    distributed = _distributed()
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}: {error}. Check the address, or start one with: "
            "valuation cluster"
        ) from None
    with client:
        cluster = Cluster(client, address, worker_wait)
        cluster.wait_until(cluster.has_worker, max(_FIRST_WORKER_SECONDS, worker_wait))
        try:
            yield cluster
        except distributed.comm.CommClosedError:  # the scheduler stopped in the middle of a request
            raise _scheduler_lost(address) from None


def serve(workers: int, port: int, announce: Callable[[str], None]) -> None:
    """Runs a cluster on the loopback address until it is interrupted."""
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
