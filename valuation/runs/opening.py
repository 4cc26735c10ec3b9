"""What every command starts from: checked settings, an open census and a draft of the output folder."""

import contextlib
import dataclasses
import datetime
import os
import tempfile
import uuid
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from inputs.census.census_file import blaming_changes
from inputs.census.reader import Census
from inputs.census.sources import CensusSource
from inputs.errors import InputError
from inputs.files.paths import located
from inputs.files.scratch import private_folder, removed_after
from inputs.settings.layer_files import Overrides
from inputs.settings.sections import Output, Scenario
from inputs.settings.settings_file import Config
from kernels.loader import decorators
from outputs import publish, stores
from outputs.draft import Draft
from outputs.errors import FolderError
from outputs.progress import Progress
from valuation.arguments import WORKER_WAIT
from valuation.batch import executors, member_files
from valuation.batch.passes import Passes, batch_rows
from valuation.pricing import census_fit, engine
from valuation.pricing.model import Model

if TYPE_CHECKING:
    from valuation.runs.stored import Run


@dataclass(frozen=True)
class Options:
    """The options that the commands and the public functions share."""

    out: str | os.PathLike[str] | None = None
    date: datetime.date | str | None = None
    skip_bad_rows: bool = False
    workers: int | None = None
    batch_size: int | None = None
    scheduler: str | None = None
    strict: bool = False
    after: "Run | None" = None
    worker_wait: float = WORKER_WAIT
    overrides: Overrides = None
    progress: Progress | None = None


@contextlib.contextmanager
def drafting(folder: str | os.PathLike[str]) -> Iterator[Draft]:
    """Yields a draft of the output folder, which may be on a disk or in an object store."""
    place = located(folder)
    try:
        if isinstance(place, Path):
            with publish.drafting(place) as draft:
                yield draft
        else:
            from outputs.publish_to_store import StoreDraft  # here, so that a local run starts without it

            with private_folder() as private:
                yield StoreDraft(place, private)
    except FolderError as error:
        raise InputError(str(error)) from None


@contextlib.contextmanager
def opened(
    census: CensusSource,
    config: Config,
    options: Options,
    draft: Draft | None = None,
    values: bool = True,
) -> Iterator[Passes]:
    """Checks the settings against the census, and yields the passes over it, ready to run.

    With `values` false, the kernels that value members are not loaded in advance.
    """
    if options.batch_size is not None and options.batch_size < 1:
        raise InputError(f"batch_size is {options.batch_size}. Give 1 or more.")
    with contextlib.ExitStack() as stack:
        scratch = draft.scratch if draft else Path(tempfile.gettempdir()) / f"valuation-{uuid.uuid4().hex}"
        stack.enter_context(removed_after(scratch))
        results = located(str(draft.folder)) if draft else None
        members = Census(census, config, census_fit.columns_used(config), scratch, results)
        stack.enter_context(blaming_changes(members.origins))
        model = Model(config, census_fit.shape_of(members))
        census_fit.check_columns(model, members, member_files.carried(model))
        if draft:
            places = (origin.place for origin in members.origins)
            census_files = [
                place for place in places if not (isinstance(place, Path) and place.is_relative_to(scratch))
            ]
            draft.protect([*config.tables.paths, *census_files])
            draft.check_free(["members.parquet", "summary.parquet", "run.json"])
        cores = executors.usable_cores()
        workers = cores if options.workers is None else options.workers
        executor = stack.enter_context(_executor(workers, options))
        if executor.shared and draft:
            draft.open_to_workers(f"{name}.parquet" for name in stores.LONG)
            if not isinstance(draft.folder, Path):
                executor.check_shared(draft.files)
        needed = engine.needed_kernels(model.has_cash_flows) if values else []
        # Each compiler is a process with its own copy of Numba, so a spare one only costs memory.
        decorators.load_together(needed, min(workers, cores))
        rows = options.batch_size or batch_rows(model)
        yield Passes(model, members, executor, None, scratch, rows, options.skip_bad_rows, options.progress)


def without_extras(config: Config, scenarios: Sequence[Scenario] = ()) -> Config:
    """Returns the same settings, with nothing to compute beyond each member's values and these scenarios."""
    settings = config.settings
    output = Output.model_construct(solvency=False, keep=[], group_by=[])
    funding = settings.funding.model_copy(update={"compare": []})
    accounting = settings.accounting.model_copy(update={"opening_obligation": None})
    plain = {"output": output, "funding": funding, "accounting": accounting, "scenarios": [*scenarios]}
    return dataclasses.replace(
        config,
        settings=settings.model_copy(update=plain),
        once_carried=(*config.once_carried, *settings.output.keep, *settings.output.group_by),
    )


def check_workers(workers: int | None) -> None:
    if workers is not None and workers < 1:
        raise InputError(f"workers is {workers}. Give 1 or more.")


@contextlib.contextmanager
def _executor(workers: int, options: Options) -> Iterator[Any]:
    check_workers(workers)
    if options.scheduler is not None:
        from valuation.batch import cluster  # here, so that a plain run starts without it

        with cluster.connected(options.scheduler, options.worker_wait) as executor:
            yield executor
        return
    with ThreadPoolExecutor(workers, thread_name_prefix="valuation") as pool:
        yield executors.Threads(pool, workers)
