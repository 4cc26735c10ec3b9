"""Makes the note under IAS 19 from a comparison: the whole plan's movement, and each programme's."""

import dataclasses
import uuid
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from inputs.errors import Warnings
from inputs.files.scratch import private_folder
from inputs.settings.values import total_of
from valuation.basis import programmes
from valuation.basis.programmes import PlanPart
from valuation.batch import result_names
from valuation.fund import disclosure, disclosure_doubts, flows, payments
from valuation.fund.payments import Period
from valuation.gain_and_loss import groups, one_part
from valuation.gain_and_loss.movement import ByMember, Movement, Runs
from valuation.gain_and_loss.note_sums import Sums
from valuation.runs import history
from valuation.runs.stored import Stored

_MATERIAL = 0.01  # of the obligation


def _warn_of_exits(whole: Sums, warnings: Warnings) -> None:
    if whole.total("brought by joiners") > _MATERIAL * whole.total("closing"):
        warnings.add(
            "Members joined with earlier service. The disclosure shows the obligation for that service as "
            "experience, and has no line for a transfer in. Check their hire dates and ids, and report a "
            "transfer or an acquisition beside the note."
        )
    unexplained = min(whole.total("left beyond the expected"), whole.total("left for no known reason"))
    if unexplained > _MATERIAL * whole.total("opening"):
        share = whole.total("left for no known reason") / whole.total("opening")
        warnings.add(
            f"Members who held {share:.1%} of the opening obligation left for no recorded reason, which is "
            "more than the assumptions expected. The disclosure shows the gain or loss as experience. A "
            "redundancy or a transfer does not belong there: give each exit its exit_reason, exit_date and "
            "exit_paid, through census.exits."
        )
    if count := whole.total("count of unpriced redundancies"):
        warnings.add(
            f"exit_paid is missing for {count:,.0f} of the redundancies, so the disclosure has an estimate "
            "of their cost. Give what each was paid, if only 0."
        )


def _warn_of_earlier_note(earlier: Stored, period: Period, warnings: Warnings) -> None:
    """Warns if the earlier note was made with no comparison, and accumulated its remeasurements from 0.

    A year that is valued again loses its comparison, and so the figures that it had carried in.
    """
    accounting, carried = period.after.accounting, total_of(history.accumulated_oci(earlier))
    is_carried = accounting.opening_oci is None or abs(accounting.paid("opening_oci") - carried) <= 1
    if (
        earlier.has("disclosure_notes.parquet")
        and period.before.accounting.opening_oci is None
        and is_carried
    ):
        warnings.add(
            "The earlier folder's note was made with no comparison, and its other comprehensive income is "
            "accumulated from 0. Last year's column and the accumulated figure come from that note. If that "
            "year had a comparison, run it again. If not, set accounting.opening_oci in that year's settings."
        )


class Note:
    """Builds the note. Pass it the whole plan's movement slice by slice, and then ask for its files."""

    def __init__(
        self, runs: Runs, period: Period, movement: Movement, scratch: Path, warnings: Warnings
    ) -> None:
        self._runs, self._scratch, self._warnings = runs, scratch, warnings
        self._groups = groups.of_runs(runs, warnings)
        keys = [] if self._groups.keys is None else self._groups.keys.rows()
        self._period = dataclasses.replace(period, groups=keys)
        self._whole = Sums(self._groups, self._period, movement.extra_growth)
        self._extra_growth, self._other_exits = movement.extra_growth, movement.other_payments
        self._member_files: list[Path] = []

    def add(self, moved: ByMember) -> None:
        cost = self._whole.add(moved)
        if self._period.after.is_for_accounts:
            self._member_files.append(path := self._scratch / uuid.uuid4().hex)
            rows = pl.DataFrame({"member_id": moved.ids, "current_service_cost": cost})
            if (keys := self._groups.keys) is not None:
                result_columns = (*rows.columns, "valuation_date", "opening_date")
                named = keys.rename(lambda name: result_names.of_group(name, result_columns))
                rows = rows.hstack(named[self._groups.at_each_date(moved)[1]])
            rows.write_parquet(path, compression="lz4")

    def members(self) -> Iterator[pl.DataFrame]:
        """Returns the rows of disclosure_members in slices, in the same order as the movement's members."""
        return (pl.read_parquet(path.read_bytes()) for path in self._member_files)

    def _of_part(self, runs: Runs, part: PlanPart) -> Sums:
        """Returns the sums of one part's movement, which takes a comparison of that part alone."""
        # At the whole plan's single rate, so that the parts add up.
        sums, configs = Sums(self._groups, self._period, self._extra_growth), (runs.old, runs.new)
        if part not in programmes.parts_of(*(config.settings.plan for config in configs)):
            return sums
        old, new = (one_part.config_for_part(config, part) for config in configs)
        before, after = (one_part.Payees(config.settings.plan, part) for config in configs)
        with private_folder(self._scratch) as folder:
            alone = dataclasses.replace(runs, old=old, new=new, payees=(before, after))
            for moved in Movement(alone, folder, self._warnings).by_member():
                sums.add(moved)
        return sums

    def _parts(self) -> dict[PlanPart, disclosure.ObligationMovement]:
        """Returns the movement of each part of the plan.

        Each part is valued alone, except the main part, which is the whole plan less the others.
        """
        old, new = self._runs.old, self._runs.new
        plan = programmes.named_as_in(old.settings.plan, new.settings.plan)
        old = dataclasses.replace(old, settings=old.settings.model_copy(update={"plan": plan}))
        runs, main = dataclasses.replace(self._runs, old=old), programmes.main_part(new.settings.plan)
        parts = programmes.parts_in_note(self._period.after, plan)
        others = {part: self._of_part(runs, part) for part in parts if part != main}
        sums = others | {main: self._whole.less([*others.values()])}
        return {part: sums[part].moved() for part in parts}

    def frames(self) -> tuple[dict[str, pl.DataFrame], flows.Flows]:
        """Returns the note's files, and the payments into and out of the assets."""
        period, before, warnings = self._period, self._runs.before, self._warnings
        self._whole.add_other_exits(self._other_exits)
        parts, on_exits = self._parts(), self._whole.paid_on_exits()
        paid = payments.of_parts(period, {part: moved.held for part, moved in parts.items()}, on_exits)
        benefits = sum(part_paid.combined.total for part_paid in paid.values())
        asset_flows = flows.of_period(period, before.json("run.json").get("funding"), benefits, warnings)
        by_programme = disclosure.by_programme(period, parts, paid, asset_flows)
        carried = history.accumulated_oci(before)
        # These warnings are of no use to a fund that reports only its funding, and not under IAS 19.
        if period.after.is_for_accounts or not period.after.funding.policy_keys:
            for message in (
                *disclosure_doubts.of_period(period, by_programme, asset_flows, on_exits),
                *disclosure_doubts.of_opening(period, by_programme, carried),
            ):
                warnings.add(message)
            _warn_of_exits(self._whole, warnings)
            _warn_of_earlier_note(before, period, warnings)
        opening_oci = disclosure.opening_oci(period.after, carried)
        return disclosure.frames(period, by_programme, opening_oci, self._groups.keys), asset_flows
