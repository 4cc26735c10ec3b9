"""The work on one part of a census. A job is sent whole to a thread or to a machine of a cluster."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from inputs import limits
from inputs.census.batch import Batch
from inputs.census.problems import Problems
from inputs.census.reader import Census, CensusPart
from kernels.arrays import Floats
from kernels.service.sums import Wanted
from outputs import parquet, stores
from valuation.batch import (
    exit_files,
    joint_links,
    member_files,
    programme_totals,
    repeated_ids,
    scenarios,
    totals,
)
from valuation.batch.scenarios import PooledRates
from valuation.batch.shuffle import Piece, Records
from valuation.pricing import census_fit, cost_methods, faults, lives, row_doubts, schedule, solvency
from valuation.pricing.cost_methods import Cost, Valued, total
from valuation.pricing.ledger import Claims
from valuation.pricing.lives import Members
from valuation.pricing.model import BY_PAY, Model, canonical

BASE = "base"
# The values of output.group_by; None for members who are not split by it.
Group = tuple[Any, ...] | None
# Further work on a part's members, given the base scenario's pooled rates.
Extra = Callable[[Batch, Valued, Mapping[str, float]], Any]
# What is done with a part's members in place of valuing them.
Screen = Callable[[Batch, Members], Any]


@dataclass(frozen=True)
class Exclusions:
    """The rows and joint statuses that an earlier pass rejected, which the next pass must leave out."""

    rows: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    statuses: list[str] = field(default_factory=list)


@dataclass
class Outcome:
    """What a job returns for one part of the census."""

    problems: pl.DataFrame
    hashes: Piece | None
    warnings: list[list[str]]  # of the model, and then of each of its scenarios' models
    rows: int = 0
    frames: dict[str, pl.DataFrame] = field(default_factory=dict)
    groups: totals.Groups | None = None
    # Added up over the parts.
    sums: dict[Any, Any] = field(default_factory=dict)
    claims: dict[Group, list[Claims]] = field(default_factory=dict)
    texts: dict[str, set[str]] = field(default_factory=dict)
    interpretations: dict[tuple[str, str], None] = field(
        default_factory=dict
    )  # how its file's cells were read
    extra: Any = None
    left: int = 0
    exits: pl.DataFrame | None = None


@dataclass(frozen=True)
class Job:
    """The work of one pass over the census. Call it with a part to get that part's outcome.

    Without `pooled_rates`, it only adds up the totals from which those rates are found.
    """

    model: Model
    census: Census
    links: Mapping[str, Sequence[Piece]]  # of the base, and of each scenario with its own model
    exclusions: Exclusions
    pooled_rates: PooledRates | None
    id_buckets: int  # 0 once the ids are known to differ
    spill: Path | None
    collects_claims: bool
    extra: Extra | None = None
    only_extra: bool = False
    screen: Screen | None = None
    parts: stores.Parts | None = None

    def __call__(self, part: CensusPart) -> Outcome:
        batch = self.census.read(part)
        hashes = (
            repeated_ids.hashes(batch.identities["member_id"], self.id_buckets, self.spill)
            if self.id_buckets
            else None
        )
        links = self._links_of(part, batch)
        if self.exclusions.statuses:
            kind, reason = joint_links.REJECTED_PARTNER
            status = batch.identities["joint_id"]
            batch.problems.add(
                kind, status.is_in(self.exclusions.statuses).fill_null(False).to_numpy(), reason, status
            )
        excluded_rows = self.exclusions.rows[
            slice(*np.searchsorted(self.exclusions.rows, [part.first_row, part.first_row + part.length]))
        ]
        batch.problems.bad[excluded_rows - part.first_row] = True

        problems, exits = [], exit_files.of_batch(self.model, self.census, batch)
        left = int((batch.flag("has_left") & ~batch.problems.bad).sum())
        with np.errstate(all="ignore"):
            while True:
                if (dropped := batch.problems.bad | batch.flag("has_left")).any():
                    problems.append(batch.problems.frame().filter(~pl.col("row").is_in(excluded_rows)))
                    batch = batch.only(~dropped)
                outcome = Outcome(batch.problems.frame(), hashes, [], len(batch), left=left, exits=exits)
                if self.census.files[part.file].lists_exits:
                    break
                members = self._members(batch, links)
                if batch.problems.bad.any():
                    continue
                if self.screen is not None:
                    outcome.extra = self.screen(batch, members[BASE])
                    outcome.texts = census_fit.texts_seen(batch, self.model)
                elif self.pooled_rates is None:
                    outcome.sums = self._pools(members, batch.problems)
                else:
                    self._value(batch, members, self.pooled_rates, outcome)
                if not batch.problems.bad.any():
                    break
        outcome.problems = pl.concat([outcome.problems, *problems]) if problems else outcome.problems
        outcome.warnings = [[*model.config.warnings.messages] for model in self.model.with_scenario_models]
        outcome.interpretations = self.census.cells[part.file].interpretations.copy()
        if self.parts is not None:
            self.parts.write(part.number, outcome.frames)
            outcome.frames = {}
        return outcome

    def _links_of(self, part: CensusPart, batch: Batch) -> dict[str, Records]:
        """Returns the part's joint links, for the base and for each scenario that has its own model.

        It adds a problem to the batch for each joint status that cannot be valued.
        """
        links = {name: joint_links.links_of(pieces, part) for name, pieces in self.links.items()}
        joint_links.check(batch, links[BASE], part.first_row)
        for name, model in self.model.scenario_models.items():
            if model.settings.plan.joint_convention != self.model.settings.plan.joint_convention:
                with batch.problems.within(scenarios.named(name)):
                    joint_links.check(batch, links[name], part.first_row)
        return links

    def _members(self, batch: Batch, links: Mapping[str, Records]) -> dict[str, Members]:
        """Returns the batch's members, for the base and for each scenario that has its own model.

        It stops early once the batch has a problem.
        """
        members = {BASE: _members_of(self.model, batch, links[BASE])}
        for name, model in self.model.scenario_models.items():
            if batch.problems.bad.any():
                break
            with batch.problems.within(scenarios.named(name)):
                members[name] = _members_of(model, batch, links[name])
        return members

    def _pools(self, members: Mapping[str, Members], problems: Problems) -> dict[tuple[str, str], Fraction]:
        """Returns the totals that set the pooled rates, by scenario and name.

        A scenario needs them only if the run's own method is pooled.
        """
        pools: dict[tuple[str, str], Floats] = {}
        for name in (BASE, *self.model.scenario_names * (self.model.method in self.model.pooled)):
            model = self.model.scenario_models.get(name, self.model)
            engine, scenario_members = (
                model.scenarios.get(name, model.engine),
                members.get(name, members[BASE]),
            )
            columns = cost_methods.pool_columns(
                engine, scenario_members, self.model.pooled, model.settings.funding
            )
            faults.report(model, columns.values(), problems, scenarios.named(name) * (name != BASE))
            pools |= {(name, key): column for key, column in columns.items()}
        return (
            {}
            if problems.bad.any()
            else {key: cost_methods.exact_sum(column) for key, column in pools.items()}
        )

    def _value(
        self,
        batch: Batch,
        members_by_model: Mapping[str, Members],
        pooled_rates: PooledRates,
        outcome: Outcome,
    ) -> None:
        """Values the batch, and puts its result rows and totals into `outcome`.

        It stops early once it has added a problem to the batch.
        """
        model, settings, members = self.model, self.model.settings, members_by_model[BASE]
        wanted = Wanted() if self.only_extra else _wanted(model)
        valued = Valued(model.engine, members, model.method, wanted, list(model.scenarios.values()))
        if self.collects_claims:
            outcome.claims = self._claims(batch, valued, pooled_rates[BASE])
        cost = valued.cost(model.method, pooled_rates[BASE])
        if self.only_extra and self.extra is not None:
            faults.report(model, [total(cost.al)], batch.problems)
            outcome.extra = (
                None if batch.problems.bad.any() else self.extra(batch, valued, pooled_rates[BASE])
            )
            return
        whole = valued.in_total()
        columns = self._columns(whole, cost, pooled_rates[BASE])
        for name, column in columns.items():
            faults.report(model, [column], batch.problems, "the solvency liability" * (name == "solvency"))
        valued_apart = {
            name: Valued(scenario_model.engine, members_by_model[name], model.method, Wanted(for_totals=True))
            for name, scenario_model in model.scenario_models.items()
        }
        scenario_columns = scenarios.columns(model, valued, valued_apart, pooled_rates, batch.problems)
        if batch.problems.bad.any():
            return

        outcome.sums = {key: column.sum() for key, column in scenario_columns.items()}
        if model.sums_by_programme:
            for name, by_benefit in (("al", cost.al), ("nc", cost.nc)):
                outcome.sums[f"{name} by part"] = programme_totals.of_batch(
                    model, members, by_benefit, columns[name]
                )
        outcome.frames["members"] = frame = member_files.members(model, batch, members, columns)
        self._add_totals(whole, frame, columns, scenario_columns, pooled_rates[BASE], outcome)
        if terms := member_files.terms(model, self.census, batch):
            outcome.frames["member_terms"] = member_files.dated(pl.DataFrame(terms), settings)
        if settings.output.benefits:
            outcome.frames["benefits"] = member_files.benefits(model, batch, valued, cost)
        if settings.output.schedule:
            years = schedule.schedule(valued, pooled_rates[BASE])
            _report_by_member(model, members, years, batch.problems)
            outcome.frames["schedule"] = member_files.schedule(model, batch, years)
        if self.collects_claims:
            level = model.method not in cost_methods.UNIT_CREDIT
            outcome.sums["unallocated"] = columns["al"][columns["pvfb"] == 0].sum() if level else 0.0
        for name, valuation in {BASE: valued, **valued_apart}.items():
            if len(valuation.sums.unpaid):
                outcome.sums[name, "retire unpaid"] = members.scaled(np.sign(valuation.sums.unpaid)).sum()
        outcome.texts = census_fit.texts_seen(batch, model)
        if self.extra is not None:
            outcome.extra = self.extra(batch, valued, pooled_rates[BASE])

    def _claims(
        self, batch: Batch, valued: Valued, pooled_rates: Mapping[str, float]
    ) -> dict[Group, list[Claims]]:
        """Returns the batch's claims, from which the cash flows are made.

        They are split by group if the accounts need each group's payments, and there are not too many groups.
        Otherwise they all have the key None.
        """
        output = self.model.settings.output
        if output.ias19 and output.group_by and len(batch):
            labels = member_files.members(self.model, batch, valued.members, {})
            keys, groups = totals.numbered(
                parquet.plain(labels.select(pl.selectors.by_name(output.group_by)))
            )
            if len(keys) <= limits.GROUPS_WITH_CASH_FLOWS:
                rows = [np.flatnonzero(groups == number) for number in range(len(keys))]
                return dict(zip(keys.rows(), valued.claims_by(rows), strict=True))
        return {None: valued.claims(pooled_rates)}

    def _columns(self, valued: Valued, cost: Cost, pooled_rates: Mapping[str, float]) -> dict[str, Floats]:
        """Returns the result columns of members.parquet, by name."""
        model, funding, scaled = self.model, self.model.settings.funding, valued.members.scaled
        columns = _main_columns(valued, cost)
        # Solvency is valued first, while the members' annuity cells are still cached.
        solvency_liability = (
            solvency.solvency(model, valued.members.lives, total(valued.pvfb)) if model.has_solvency else None
        )
        for method in funding.compare:
            other = valued.cost(method, pooled_rates)
            columns |= {f"nc_{method}": scaled(total(other.nc)), f"al_{method}": scaled(total(other.al))}
        if funding.payments_per_year > 1:
            columns["instalment"] = valued.instalment(columns["nc"], funding.payments_per_year)
        if model.contributes:
            columns["pv_contributions"] = scaled(valued.sums.member_pays)
            columns["employer_nc"] = columns["nc"] - scaled(valued.sums.member_pays_this_year)
        if solvency_liability is not None:
            columns["solvency"] = scaled(solvency_liability)
        if model.settings.output.future_pay:
            columns["pv_future_pay"] = scaled(valued.salary * valued.funding.by_pay[0])
        return columns

    def _add_totals(
        self,
        valued: Valued,
        frame: pl.DataFrame,
        columns: dict[str, Floats],
        scenario_columns: scenarios.Columns,
        pooled_rates: Mapping[str, float],
        outcome: Outcome,
    ) -> None:
        """Puts the batch's totals by status and group, and by age, into `outcome`."""
        model, members = self.model, valued.members
        heads = members.lives.heads if len(members.lives.heads) else np.broadcast_to(1.0, len(members))
        sums = {"members": heads, "salary": frame["salary"].to_numpy(), **columns}
        per_head = columns["al"] / members.lives.heads if len(members.lives.heads) else columns["al"]
        sums["timed_al"] = members.scaled(valued.timed_liability(per_head))
        if model.method in BY_PAY:
            sums |= zip(
                totals.OF_NC_RATE, map(members.scaled, valued.level_share_of_pay(pooled_rates)), strict=True
            )
        if model.settings.output.ias19:
            for_accounts = {"members": heads} | {
                name: heads * frame[name].to_numpy() for name in ("age", "service")
            }
            for_accounts |= {
                f"scenario {name}": scenario_columns[name, "al"] for name in model.scenario_names
            }
            sums |= {totals.FOR_ACCOUNTS + name: column for name, column in for_accounts.items()}
        labels = pl.DataFrame([frame[name] for name in model.settings.output.group_by if name != "status"])
        labels = parquet.plain(labels)
        outcome.groups = totals.by_status(members.lives.status, labels, sums)
        outcome.sums["ages"] = totals.by_age(members, valued.sums, columns)
        if model.settings.funding.policy_keys:
            outcome.sums["contributory_pay"] = members.scaled(valued.sums.contributory_pay).sum()
            for name in ("payroll_value", "expected_payroll"):
                outcome.sums[name] = members.scaled(valued.salary * getattr(valued.sums, name)).sum()


def _members_of(model: Model, batch: Batch, links: Records) -> Members:
    members = lives.from_batch(batch, model)
    census_fit.check_rows(model, batch, members.lives)
    members = joint_links.attach(members, batch.identities["row"].to_numpy(), links)
    row_doubts.warn(model, batch, members.lives)
    return members


def _wanted(model: Model) -> Wanted:
    """Returns which optional sums the kernels must compute for these settings."""
    funding, output = model.settings.funding, model.settings.output
    level_methods = {*map(canonical, funding.compare)} - {*cost_methods.UNIT_CREDIT}
    annuities = int(funding.payments_per_year > 1 or bool(level_methods) or output.future_pay)
    return Wanted(
        annuities=annuities,
        by_benefit=output.benefits or model.sums_by_programme,
        for_totals=True,
        contributions=model.contributes,
        payroll=bool(funding.policy_keys),
    )


def _main_columns(valued: Valued, cost: Cost) -> dict[str, Floats]:
    pvfb, nc, al = (
        valued.members.scaled(total(by_benefit)) for by_benefit in (valued.pvfb, cost.nc, cost.al)
    )
    return {"pvfb": pvfb, "pvfnc": pvfb - al, "nc": nc, "al": al}


def _report_by_member(model: Model, members: Members, years: schedule.Schedule, problems: Problems) -> None:
    """Adds a problem for each member who has a value in the schedule that is not finite."""
    for column in years.columns.values():
        wrong = ~np.isfinite(column)
        if wrong.any():
            by_member = np.zeros(len(problems.bad))
            by_member[years.row[wrong]] = column[wrong]
            faults.report(model, [by_member], problems)
