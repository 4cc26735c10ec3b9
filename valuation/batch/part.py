"""The work on one part of a census. A job is sent whole to a thread or to a machine of a cluster."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from inputs.census.problems import Problems
from inputs.census.reader import Batch, Census, Part
from inputs.errors import InputError
from kernels import layout
from kernels.arrays import Floats
from kernels.contributions import MEMBER_PAYS, MEMBER_PAYS_NOW, MEMBER_PAYS_THIS_YEAR
from outputs import parquet, stores
from valuation.batch import joint_links, member_files, repeated_ids, totals
from valuation.batch.shuffle import Piece, Records
from valuation.pricing import cost_methods, faults, lives, schedule
from valuation.pricing.cash_flows import Spreader
from valuation.pricing.cost_methods import Cost, Valued, total
from valuation.pricing.lives import Members
from valuation.pricing.model import Model

BASE = "base"
# For each scenario, the rate of each pooled method.
PooledRates = Mapping[str, Mapping[str, float]]
# Further work on a part's members, given the base scenario's pooled rates.
Extra = Callable[[Batch, Valued, Mapping[str, float]], Any]


@dataclass(frozen=True)
class Barred:
    """What an earlier pass found that bears on other rows."""

    rows: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    statuses: list[str] = field(default_factory=list)


@dataclass
class Outcome:
    problems: pl.DataFrame
    hashes: Piece | None
    warnings: list[str]
    rows: int = 0
    frames: dict[str, pl.DataFrame] = field(default_factory=dict)
    groups: totals.Groups | None = None
    # Added up over the parts.
    sums: dict[Any, Any] = field(default_factory=dict)
    extra: Any = None


@dataclass(frozen=True)
class Job:
    """One pass over the census. Without `pooled_rates` it only adds up what those rates need."""

    model: Model
    census: Census
    links: Sequence[Piece]
    barred: Barred
    pooled_rates: PooledRates | None
    id_buckets: int  # 0 once the ids are known to differ
    spill: Path | None
    spreader: Spreader | None
    extra: Extra | None = None
    parts_folder: Path | None = None  # where a worker writes its own rows

    def __call__(self, part: Part) -> Outcome:
        batch, links = self.census.read(part), joint_links.links_of(self.links, part)
        hashes = (
            repeated_ids.hashes(batch.identities["member_id"], self.id_buckets, self.spill)
            if self.id_buckets
            else None
        )
        joint_links.check(batch, links, part.first_row)
        if self.barred.statuses:
            kind, reason = joint_links.REJECTED_PARTNER
            status = batch.identities["joint_id"]
            batch.problems.add(
                kind, status.is_in(self.barred.statuses).fill_null(False).to_numpy(), reason, status
            )
        known = self.barred.rows[
            slice(*np.searchsorted(self.barred.rows, [part.first_row, part.first_row + part.length]))
        ]
        batch.problems.bad[known - part.first_row] = True

        found = []
        with np.errstate(all="ignore"):
            while True:
                if batch.problems.bad.any():
                    found.append(batch.problems.frame().filter(~pl.col("row").is_in(known)))
                    batch = batch.only(~batch.problems.bad)
                outcome = Outcome(batch.problems.frame(), hashes, [], len(batch))
                members = self._members(batch, links)
                if self.pooled_rates is None:
                    outcome.sums = self._pools(members, batch.problems)
                else:
                    self._value(batch, members, self.pooled_rates, outcome)
                if not batch.problems.bad.any():
                    break
        outcome.problems = pl.concat([outcome.problems, *found]) if found else outcome.problems
        outcome.warnings = list(self.model.config.warnings.messages)
        if self.parts_folder is not None and self.spill is not None:
            stores.write_part(self.parts_folder, part.number, outcome.frames, self.spill)
            outcome.frames = {}
        return outcome

    def _members(self, batch: Batch, links: Records) -> Members:
        members = lives.from_values(batch.values, self.model.settings, list(self.model.formulas.columns))
        if not self.model.settings.plan.benefits and (members.lives.status == layout.ACTIVE).any():
            cause = "the census has active members, but the plan has no benefit. Add a [[plan.benefits]]."
            raise InputError(f"{self.model.config.source}, plan.benefits: {cause}")
        faults.check_lifespans(self.model, members.lives, batch.problems)
        return joint_links.attach(members, batch.identities["row"].to_numpy(), links)

    def _pools(self, members: Members, problems: Problems) -> dict[tuple[str, str], Fraction]:
        """The totals that set the pooled rates. A scenario needs them only for the run's own method."""
        model = self.model
        engines = {BASE: model.engine} | (model.scenarios if model.method in model.pooled else {})
        pools: dict[tuple[str, str], Floats] = {}
        for name, engine in engines.items():
            columns = cost_methods.pool_columns(engine, members, model.pooled, model.settings.funding)
            pools |= {(name, key): column for key, column in columns.items()}
        faults.report(model, pools.values(), problems)
        return (
            {}
            if problems.bad.any()
            else {key: cost_methods.exact_sum(column) for key, column in pools.items()}
        )

    def _scenarios(self, members: Members, pooled_rates: PooledRates) -> dict[tuple[str, str], Floats]:
        columns: dict[tuple[str, str], Floats] = {}
        for name, engine in self.model.scenarios.items():
            valued = Valued(engine, members, self.model.method)
            cost = valued.cost(valued.method, pooled_rates.get(name, {}))
            columns |= {(name, key): column for key, column in _main_columns(valued, cost).items()}
        return columns

    def _value(self, batch: Batch, members: Members, pooled_rates: PooledRates, outcome: Outcome) -> None:
        """Stops early once it has added a problem to the batch."""
        model, settings = self.model, self.model.settings
        level_methods = {*map(cost_methods.canonical, settings.funding.compare)} - {*cost_methods.UNIT_CREDIT}
        needs_annuities = model.contributes or settings.funding.payments_per_year > 1 or bool(level_methods)
        valued = Valued(model.engine, members, model.method, settings.output.benefits, needs_annuities)
        cost = valued.cost(model.method, pooled_rates[BASE])
        columns, others = (
            self._columns(valued, cost, pooled_rates[BASE]),
            self._scenarios(members, pooled_rates),
        )
        faults.report(model, [*columns.values(), *others.values()], batch.problems)
        if batch.problems.bad.any():
            return

        outcome.sums = {key: column.sum() for key, column in others.items()}
        outcome.frames["members"] = frame = member_files.members(model, batch, members, columns)
        self._add_totals(valued, frame, columns, outcome)
        if terms := member_files.terms(model, self.census, batch):
            outcome.frames["member_terms"] = member_files.dated(pl.DataFrame(terms), settings)
        if settings.output.benefits:
            outcome.frames["benefits"] = member_files.benefits(model, batch, valued, cost)
        if settings.output.schedule:
            years = schedule.schedule(valued, pooled_rates[BASE])
            _report_by_member(model, years, batch.problems)
            outcome.frames["schedule"] = member_files.schedule(model, batch, years)
        if self.spreader is not None:
            flows = self.spreader.spread(valued, pooled_rates[BASE], np.zeros(len(members), np.int64), 1)
            unallocated = columns["al"][columns["pvfb"] == 0].sum() * (
                model.method not in cost_methods.UNIT_CREDIT
            )
            outcome.sums |= {
                "flow_value": flows.value[0],
                "flow_amount": flows.amount[0],
                "unallocated": unallocated,
            }
        if self.extra is not None:
            outcome.extra = self.extra(batch, valued, pooled_rates[BASE])

    def _columns(self, valued: Valued, cost: Cost, pooled_rates: Mapping[str, float]) -> dict[str, Floats]:
        model, funding, scaled = self.model, self.model.settings.funding, valued.members.scaled
        columns = _main_columns(valued, cost)
        for method in funding.compare:
            other = valued.cost(method, pooled_rates)
            columns |= {f"nc_{method}": scaled(total(other.nc)), f"al_{method}": scaled(total(other.al))}
        if funding.payments_per_year > 1:
            columns["instalment"] = valued.instalment(columns["nc"], funding.payments_per_year)
        if model.contributes:
            columns["pv_contributions"] = scaled(valued.funding[MEMBER_PAYS])
            columns["employer_nc"] = columns["nc"] - scaled(valued.funding[MEMBER_PAYS_THIS_YEAR])
        if model.has_solvency:
            columns["solvency"] = scaled(model.solvency(valued.members.lives))
        return columns

    def _add_totals(
        self, valued: Valued, frame: pl.DataFrame, columns: dict[str, Floats], outcome: Outcome
    ) -> None:
        model, members = self.model, valued.members
        heads = members.count if len(members.count) else np.broadcast_to(1.0, len(members))
        sums = {"members": heads, "salary": frame["salary"].to_numpy(), **columns}
        per_head = columns["al"] / members.count if len(members.count) else columns["al"]
        sums["timed_al"] = members.scaled(valued.timed_liability(per_head))
        labels = pl.DataFrame([frame[name] for name in model.settings.output.group_by if name != "status"])
        labels = parquet.plain(labels)
        outcome.groups = totals.by_status(members.lives.status, labels, sums)
        paying = valued.funding[MEMBER_PAYS_NOW] if model.contributes else np.empty(0)
        outcome.sums["ages"] = totals.by_age(model.engine.basis.pay, members, paying, columns)


def _main_columns(valued: Valued, cost: Cost) -> dict[str, Floats]:
    pvfb, nc, al = (valued.members.scaled(total(by_slot)) for by_slot in (valued.pvfb, cost.nc, cost.al))
    return {"pvfb": pvfb, "pvfnc": pvfb - al, "nc": nc, "al": al}


def _report_by_member(model: Model, years: schedule.Schedule, problems: Problems) -> None:
    for column in years.columns.values():
        wrong = ~np.isfinite(column)
        if wrong.any():
            by_member = np.zeros(len(problems.bad))
            by_member[years.row[wrong]] = column[wrong]
            faults.report(model, [by_member], problems)
