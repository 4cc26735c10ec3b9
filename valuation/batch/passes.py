"""Takes a census through as many passes as it needs, which is usually one.

Nothing is published until the end, so the first pass assumes that all is well. It is repeated only when a
skipped row bears on others, and a pooled method needs one pass for its rate before the pass that writes.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from inputs.census.census_file import check_unchanged
from inputs.census.identities import IDENTITIES
from inputs.census.reader import Census, CensusPart, Wanted
from outputs.progress import Progress
from outputs.stores import FolderStore, Frames, MemoryStore, Parts
from valuation.batch import exit_files, joint_links, repeated_ids, shuffle
from valuation.batch.executors import Executor, R
from valuation.batch.part import BASE, Exclusions, Extra, Job, Screen
from valuation.batch.rejects import Rejects
from valuation.batch.scenarios import PooledRates
from valuation.batch.shuffle import Piece, Records
from valuation.batch.tally import Tally
from valuation.pricing import census_fit, cost_methods
from valuation.pricing.ledger import Ledger
from valuation.pricing.model import Model

BATCH_ROWS = 1 << 18
_ROWS_IN_MEMORY = 16_000_000
_JOINT_ROWS_IN_MEMORY = 2_000_000
SCHEDULE_BATCH_ROWS = 1 << 13


def batch_rows(model: Model) -> int:
    """Returns the number of rows in a batch, which is smaller where each row needs more memory.

    It never depends on the machine, because the last digits of the totals would then depend on it too.
    """
    output = model.settings.output
    if output.schedule:
        return SCHEDULE_BATCH_ROWS
    # Each group has its own claims to pensions.
    claims_by_group = output.ias19 and output.group_by and model.resolved.benefits.active.columns
    if output.benefits:
        return BATCH_ROWS // max(len(model.benefit_names) // 3, 4 if claims_by_group else 2)
    if claims_by_group:
        return BATCH_ROWS // 4
    several_sums = (
        model.scenario_names or model.has_solvency or model.settings.funding.compare or model.method != "puc"
    )
    return BATCH_ROWS // (2 if several_sums or model.pays_spouses or output.cash_flows else 1)


@dataclass
class Passes:
    """The passes over one census, with all that they need. `run` makes them and returns the totals."""

    model: Model
    census: Census
    executor: Executor
    store: MemoryStore | FolderStore | None
    scratch: Path
    batch_rows: int
    skip_bad_rows: bool
    progress: Progress | None = None
    extra: Extra | None = None
    pooled_rates: PooledRates | None = None
    must_value_some: bool = True
    collects_claims: bool = False
    ids_differ: bool = False  # true if the ids are known to be unique, as in a stored census
    only_extra: bool = False  # no results or totals are wanted
    screen: Screen | None = None

    def __post_init__(self) -> None:
        self.rejects = Rejects(keep_all=self.skip_bad_rows)
        self._spill = self.scratch if self.executor.shared or self.census.rows > _ROWS_IN_MEMORY else None

    @property
    def _parts(self) -> list[CensusPart]:
        return self.census.parts(self.batch_rows)

    def _over(
        self, task: Callable[[CensusPart], R], parts: list[CensusPart], wanted: Wanted = None
    ) -> Iterator[R]:
        """Yields the task's result for each part, in order.

        For threads, the parts are read ahead. A cluster's workers read their own parts.
        """
        return self.executor.map(
            task, parts if self.executor.shared else self.census.read_ahead(parts, wanted)
        )

    def run(self) -> Tally:
        model = self.model
        given_rates = (
            self.pooled_rates
            if model.pooled and not self.screen
            else {name: {} for name in (BASE, *model.scenario_names)}
        )
        models = {BASE: model, **model.scenario_models}
        job = Job(
            model,
            self.census,
            {name: self._links(scenario_model) for name, scenario_model in models.items()},
            Exclusions(),
            given_rates,
            id_buckets=0
            if self.ids_differ
            else shuffle.buckets_for(self.census.rows, repeated_ids.ROWS_PER_BUCKET),
            spill=self._spill,
            collects_claims=self.collects_claims or model.has_cash_flows,
            extra=self.extra,
            only_extra=self.only_extra,
            screen=self.screen,
        )
        while True:
            tally = self._pass(job)
            repeated = self._duplicates(tally.repeated_hashes)
            self.rejects.add(repeated)
            exclusions = self._exclusions(job.exclusions)
            rates_are_stale = job.pooled_rates is not given_rates and len(exclusions.rows) > len(
                job.exclusions.rows
            )
            if len(repeated) or exclusions.statuses or rates_are_stale:
                rates = given_rates
            elif job.pooled_rates is None:
                rates = self._rates(tally)
            else:
                break
            job = dataclasses.replace(job, exclusions=exclusions, pooled_rates=rates, id_buckets=0)
        self.pooled_rates = job.pooled_rates
        if self.screen is None:
            self.check_share(tally)
        for name, scenario_model in models.items():
            census_fit.warn_of_unseen(scenario_model, tally.texts)
            if unpaid := tally.sums.get((name, "retire unpaid")):
                scenario_model.config.warnings.add(
                    f"The retirement rates send out {unpaid:,.0f} members at ages at which no retirement "
                    "benefit is payable to them. Make the rate 0 until they are eligible, with a formula, "
                    "or add a benefit."
                )
        model.warn_of_scenarios()
        if model.scenario_names and (rows := self.rejects.only_in_scenarios()):
            model.config.warnings.add(
                f"Only a scenario cannot value {rows:,} of the rejected rows, but they are left out of every "
                "figure. Correct the scenario, or value it in a run of its own."
            )
        check_unchanged(self.census.origins)
        return tally

    def stop_at_bad_rows(self) -> None:
        if self.rejects.counts and not self.skip_bad_rows:
            cure = "Correct the rows or the settings, or pass --skip-bad-rows to value the other rows."
            raise self.rejects.error(self.census, cure)

    def _exclusions(self, before: Exclusions) -> Exclusions:
        """Returns every row rejected so far, and the joint statuses that have a newly rejected row."""
        self.stop_at_bad_rows()
        problems, verdicts = self.rejects.problems(), [kind for kind, _ in joint_links.VERDICTS.values()]
        new = problems.filter(~pl.col("row").is_in(before.rows), ~pl.col("kind").is_in(verdicts))
        return Exclusions(
            np.unique(problems["row"].to_numpy()), new["joint_id"].drop_nulls().unique().to_list()
        )

    def _links(self, model: Model) -> list[Piece]:
        """Returns the links between the rows of every joint status, which take a scan of the whole census."""
        if not self.census.has("joint_id"):
            return []
        settings, buckets = (
            model.settings,
            shuffle.buckets_for(self.census.rows, joint_links.ROWS_PER_BUCKET),
        )
        # Joint rows take more room than ids, so a census that is mostly joint goes to files sooner.
        share_in_memory = 0.0 if self._spill else _JOINT_ROWS_IN_MEMORY / max(self.census.rows, 1)
        scan = functools.partial(
            joint_links.scan,
            self.census,
            settings=settings,
            classes=model.resolved.classes,
            buckets=buckets,
            folder=self.scratch,
            share_in_memory=share_in_memory,
        )
        pieces = list(
            self._over(
                scan, self.census.parts(max(self.batch_rows, 2 * BATCH_ROWS)), self.census.life_columns
            )
        )
        spill = self.scratch if any(piece.path for piece in pieces) else None
        link = functools.partial(
            joint_links.link,
            pieces,
            first_rows=[part.first_row for part in self._parts],
            common_age=settings.plan.joint_convention == "common_age",
            folder=spill,
        )
        return list(self.executor.map(link, range(buckets)))

    def _pass(self, job: Job) -> Tally:
        """Runs the job on every part, writes any result rows to the store, and returns the totals."""
        tally = Tally(Ledger(self.model.engine.annuity_basis, self.model.engine.benefits))
        store = self.store if job.pooled_rates is not None else None
        if self.executor.shared and isinstance(store, FolderStore):
            job, store = dataclasses.replace(job, parts=Parts.of(store.draft)), None

        def batches() -> Iterator[Frames]:
            hashes: list[Piece] = []
            for part, outcome in zip(self._parts, self._over(job, self._parts), strict=True):
                self.rejects.add(outcome.problems)
                tally.rows += outcome.rows
                tally.groups += [outcome.groups] if outcome.groups else []
                hashes += [outcome.hashes] if outcome.hashes else []
                tally.left += outcome.left
                tally.exits += [] if outcome.exits is None else [outcome.exits]
                tally.add_claims(outcome.claims)
                for name, seen in outcome.texts.items():
                    tally.texts.setdefault(name, set()).update(seen)
                for key, value in outcome.sums.items():
                    tally.sums[key] = tally.sums.get(key, 0) + value
                self.census.cells[part.file].interpretations.update(outcome.interpretations)
                for model, warnings in zip(self.model.with_scenario_models, outcome.warnings, strict=True):
                    for warning in warnings:
                        model.config.warnings.add(warning)
                if self.progress:
                    self.progress(part.first_row + part.length - 1, self.census.rows)
                if not self.census.files[part.file].lists_exits:
                    tally.extras.append(outcome.extra)
                    yield outcome.frames
            # The search for repeated ids runs while the last batches are still being written.
            search = functools.partial(repeated_ids.repeated, hashes)
            tally.repeated_hashes += self.executor.map(search, range(job.id_buckets))

        if store is None:
            for _ in batches():
                pass
        else:
            store.stream(batches())
        return tally

    def _duplicates(self, by_bucket: list[Records]) -> pl.DataFrame:
        """Returns the problems of the rows whose ids are repeated. `by_bucket` has the repeated hashes."""
        if not any(map(len, by_bucket)):
            return pl.DataFrame()
        hashed = np.unique(np.concatenate(by_bucket))
        find = functools.partial(
            repeated_ids.suspects, self.census, hashed=hashed, settings=self.model.settings
        )
        if not self.census.options.has_exits:
            return repeated_ids.problems(pl.concat(self._over(find, self._parts, IDENTITIES)))
        suspects = pl.concat(self._over(find, self._parts))
        repeated = repeated_ids.problems(suspects.filter(~pl.col("has_left")))
        return pl.concat([repeated, exit_files.contradictions(suspects, self.census)])

    def rejected(self, tally: Tally) -> int:
        return self.census.rows - tally.rows - tally.left

    def check_share(self, tally: Tally) -> None:
        """Raises an error if every row is rejected, or more than `census.max_rejected_share` of them."""
        valued, rejected, limit = (
            tally.rows,
            self.rejected(tally),
            self.model.settings.census.max_rejected_share,
        )
        rows = valued + rejected  # a long list of leavers must not hide a broken export
        if rejected and not valued and self.must_value_some:
            raise self.rejects.error(
                self.census,
                "Every row is rejected, so there is nothing to value. Correct the census or the settings.",
            )
        if rejected and rejected / rows > limit:
            cure = (
                f"{rejected:,} of {rows:,} rows are rejected, more than "
                f"census.max_rejected_share = {limit:g} allows. Correct them, or raise it."
            )
            raise self.rejects.error(self.census, cure)

    def _rates(self, tally: Tally) -> PooledRates:
        """Returns each scenario's pooled rates, from the totals of a pass."""

        def rate(scenario: str, method: str) -> float:
            sums = {key: value for (name, key), value in tally.sums.items() if name == scenario}
            return cost_methods.pooled_rate(method, sums, self.model.settings.funding)

        return {
            name: {method: rate(name, method) for method in self.model.pooled}
            for name in {name for name, _ in tally.sums}
        }
