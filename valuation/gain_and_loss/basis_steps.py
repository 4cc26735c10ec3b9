"""Values the later census on each basis between the old and the new, changing one thing at a time."""

import dataclasses
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from inputs.errors import InputError
from inputs.files import dates
from inputs.files.scratch import private_folder
from inputs.settings.sections import Assumptions, Settings
from inputs.settings.settings_file import Config
from inputs.settings.table_forms import nested_tables
from inputs.tables.loader import Tables
from kernels.arrays import Floats
from valuation.basis.formulas import Formulas
from valuation.gain_and_loss import revaluing
from valuation.gain_and_loss.revaluing import Columns, Liabilities, Rates
from valuation.pricing.model import canonical
from valuation.runs.slices import SavedCensus

_FINANCIAL = ("interest", "indices", "salary_growth", "salary_scale", "pay_rises_on")


def _read_by_assumptions(settings: Settings) -> dict[str, Any]:
    """Returns the named tables that the formula of a rate reads.

    Any other named table is part of the plan.
    """
    return {name: settings.tables[name] for name in Formulas(settings, "").tables_of_rates}


def _files(specs: Any) -> list[Any]:
    """Returns every table that is nested in these settings. `Tables.of` picks out those that are files."""
    return [
        table.get("spot", table) if isinstance(table, dict) else table
        for spec in specs
        for table in nested_tables(spec)
    ]


def _assumptions_of_kind(config: Config, financial: bool) -> tuple[dict[str, Any], Any]:
    """Returns the financial or the demographic assumptions as written, and the content of their files."""
    specs = {name: spec for name, spec in config.settings.assumptions if (name in _FINANCIAL) == financial}
    specs |= {} if financial else {"tables": _read_by_assumptions(config.settings)}
    return specs, config.tables.of(_files_of_assumptions(specs)).stored()


def _files_of_assumptions(specs: dict[str, Any]) -> list[Any]:
    """Returns the tables inside these assumptions, as `_files` does.

    The keys of `indices` and `tables` are the user's own names, so they must not be read as a table's form.
    """
    plain = [spec for name, spec in specs.items() if name not in ("indices", "tables")]
    return _files([*plain, *specs.get("tables", {}).values()])


def _with_indices(assumptions: Assumptions, other: Assumptions) -> Assumptions:
    """Returns the assumptions, with any index added that only `other` has.

    One run's plan may be valued on the other run's assumptions, which may lack an index that it follows.
    """
    return assumptions.model_copy(update={"indices": other.indices | assumptions.indices})


@dataclasses.dataclass(frozen=True)
class Steps:
    """The later members' al on each basis. A basis that changes nothing is not valued, and is None."""

    old_plan: Liabilities | None
    old_basis: Liabilities | None
    expected_pay: Liabilities
    new_demographic: Liabilities | None  # with the old financial assumptions
    same_financial: bool
    same_demographic: bool

    def changes(self, rows: slice, closing: Floats) -> Columns:
        """Returns each step's change in al for these rows, by the name of the movement's line.

        `demographic` is a part of `assumptions`, and only the note reads it.
        """
        old_plan = self.old_plan.read(rows, closing) if self.old_plan else closing
        actual_pay = self.old_basis.read(rows, old_plan) if self.old_basis else old_plan
        same = self.same_financial and self.same_demographic
        changes = {
            "plan": closing - old_plan,
            "assumptions": np.zeros(len(closing)) if same else old_plan - actual_pay,
            "pay_experience": actual_pay - self.expected_pay.read(rows, actual_pay),
        }
        if self.new_demographic:
            changes["demographic"] = self.new_demographic.read(rows, actual_pay) - actual_pay
        elif self.same_financial and not self.same_demographic:
            changes["demographic"] = changes["assumptions"]
        return changes


def steps(
    old: Config,
    new: Config,
    census: SavedCensus,
    as_expected: Iterable[pl.DataFrame],
    rates: Rates,
    new_rates: Rates,
    folder: Path,
    workers: int | None,
) -> Steps:
    """Values the later census on each basis that differs from the next, and returns the liabilities.

    `as_expected` is the same census in slices, with the pay that the old basis expected. `rates` and
    `new_rates` are the pooled rates of the earlier and the later run.
    """
    before, after = old.settings, new.settings
    years = dates.years_until(after.valuation_date, before.valuation_date)
    today = {"valuation_date": after.valuation_date, "census": after.census}
    on_old_basis = dataclasses.replace(old, settings=before.model_copy(update=today), rolled=years)
    named = before.tables | _read_by_assumptions(after)
    # A file may have changed under its old name.
    of_plan = [table for name, table in named.items() if name not in _read_by_assumptions(after)]
    plan_files = old.tables.of(_files([*of_plan, *before.plan.own_tables.values()]))
    tables: Tables = plan_files.joined(new.tables).joined(old.tables)
    assumed = _with_indices(after.assumptions, before.assumptions)
    old_rules = {"plan": before.plan, "tables": named, "assumptions": assumed}
    on_old_plan = dataclasses.replace(new, settings=after.model_copy(update=old_rules), tables=tables)
    same_plan = (
        before.plan.rules == after.plan.rules
        and named == after.tables
        and tables.joined(new.tables).stored() == new.tables.joined(tables).stored()
    )
    rising = (
        before.assumptions.interest,
        before.assumptions.salary_growth,
        *before.assumptions.indices.values(),
    )
    by_year = any(
        isinstance(assumption, dict) and assumption.keys() & {"yearly", "spot"} for assumption in rising
    )
    same_financial = _assumptions_of_kind(old, True) == _assumptions_of_kind(new, True) and not (
        by_year and years
    )
    same_demographic = _assumptions_of_kind(old, False) == _assumptions_of_kind(new, False)

    def liability(members: SavedCensus, config: Config, pooled: Rates) -> Liabilities:
        try:
            return revaluing.liabilities(members, config, pooled, folder, workers)
        except InputError as error:
            cause = "The runs cannot be compared: the later census cannot be valued on the earlier settings."
            raise InputError(f"{cause}\n{error}") from None

    old_plan = None if same_plan else liability(census, on_old_plan, new_rates)
    same_basis = (
        same_financial
        and same_demographic
        and rates == new_rates
        and before.funding.payments_per_year == after.funding.payments_per_year
    )
    old_basis = None if same_basis else liability(census, on_old_basis, rates)
    with private_folder(folder) as scratch:
        expected_pay = liability(SavedCensus(as_expected, scratch), on_old_basis, rates)
    new_demographic = None
    if not same_demographic and not same_financial and canonical(after.funding.method) == "puc":
        financial = _assumptions_of_kind(old, True)[0]
        settings = on_old_plan.settings.model_copy(
            update={"assumptions": _with_indices(assumed.model_copy(update=financial), assumed)}
        )
        files = old.tables.of(_files_of_assumptions(financial)).joined(tables)
        halfway = dataclasses.replace(on_old_basis, settings=settings, tables=files)
        new_demographic = liability(census, halfway, rates)
    return Steps(old_plan, old_basis, expected_pay, new_demographic, same_financial, same_demographic)
