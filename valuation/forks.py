"""Keeps the public functions working after `fork`.

Polars' threads do not survive a fork, and a child that uses them waits for ever. So in a forked child each
call runs in a fresh process.
"""

import functools
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")
_ANSWER = b"\0answer\0"  # after whatever else the process prints
_threads_lost = False


def _note_fork() -> None:
    global _threads_lost
    _threads_lost = "polars" in sys.modules


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


def _sendable(argument: Any) -> Any:
    """Pickling a Polars frame may need the lost threads too. Handing its columns to Arrow does not."""
    if not isinstance(argument, sys.modules["polars"].DataFrame):
        return argument
    import pyarrow

    return pyarrow.table({column.name: pyarrow.chunked_array(column) for column in argument})


def safe_after_fork(function: Callable[P, R]) -> Callable[P, R]:
    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        if not _threads_lost:
            return function(*args, **kwargs)
        path = os.pathsep.join([str(Path(__file__).parents[1]), *filter(None, sys.path)])
        command = [sys.executable, "-P", "-c", "from valuation import forks; forks.serve()"]
        request = pickle.dumps(
            (call, [*map(_sendable, args)], {key: _sendable(kwargs[key]) for key in kwargs})
        )
        done = subprocess.run(
            command, input=request, stdout=subprocess.PIPE, env={**os.environ, "PYTHONPATH": path}, check=True
        )
        result, error = pickle.loads(done.stdout.partition(_ANSWER)[2])
        if error is not None:
            raise error
        return result

    return call


def serve() -> None:
    function, args, kwargs = pickle.load(sys.stdin.buffer)
    answer: tuple[object, Exception | None]
    try:
        answer = function(*args, **kwargs), None
    except Exception as error:
        answer = None, error
    sys.stdout.flush()
    sys.stdout.buffer.write(_ANSWER + pickle.dumps(answer))
