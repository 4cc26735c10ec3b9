"""Publishes a comparison or a study, which may go into the folder of its later run."""

import contextlib
import os
from collections.abc import Iterator

from inputs.errors import InputError
from outputs.draft import Draft
from outputs.folder import NAMES
from valuation.runs.opening import drafting
from valuation.runs.stored import OF_TWO_RUNS, Stored


@contextlib.contextmanager
def drafting_with_run(
    out: str | os.PathLike[str], later: Stored, replaces: tuple[str, ...]
) -> Iterator[Draft]:
    """Yields a draft that keeps the later run's files in `out`.

    The files whose names begin with one of `replaces` are not kept. It refuses a folder of another run.
    """
    with drafting(out) as draft:
        later.check_unchanged()
        existing, draft.run_id = Stored(out), lambda: later.run_id
        replaced = [name for name in NAMES if name.startswith(replaces)]
        if existing.has("run.json"):
            is_other = existing.json("run.json") != later.json("run.json")
        else:
            others = [name for name in NAMES if name.startswith(OF_TWO_RUNS) and name not in replaced]
            is_other = existing.run_id != later.run_id and any(map(existing.has, others))
        if is_other:
            raise InputError(
                f"{out} holds the results of another run. "
                "Give the later run's own folder as --out, or a new one."
            )
        draft.keep_published(but=replaced)
        yield draft
