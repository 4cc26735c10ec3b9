"""Adds the members' movements up to the whole fund's."""

import numpy as np
import polars as pl

from inputs.settings.values import STATUSES
from valuation.gain_and_loss.movement import ByMember

LINES = (
    "correction",
    "interest",
    "normal_cost",
    "benefit_payments",
    "joiners",
    "leavers",
    "status_changes",
    "pay_experience",
    "assumptions",
    "plan",
    "other",
)
_IAS19 = {
    "opening obligation": ["opening"],
    "correction": ["correction"],
    "service cost": ["normal_cost", "interest on normal_cost"],
    "interest cost": ["interest"],
    "expected benefit payments": ["benefit_payments"],
    "past service cost": ["plan"],
    "remeasurement: assumptions": ["assumptions"],
    "remeasurement: experience": ["joiners", "leavers", "status_changes", "pay_experience", "other"],
    "closing obligation": ["closing"],
}
COLUMNS = ("opening", *LINES, "closing")
STATUS_NAMES = ("none", *STATUSES)  # by their codes, from -1


def ias19(sums: dict[str, float], on_nc: float, extra_growth: float) -> pl.DataFrame:
    """Returns the movement's lines, regrouped as IAS 19 shows them.

    Under a yield curve, interest is at the equivalent single rate. The difference from interest along the
    curve is a remeasurement.
    """
    on_opening = extra_growth * (sums["opening"] + sums["correction"])
    on_normal_cost = extra_growth * sums["normal_cost"]
    sums = sums | {
        "interest": sums["interest"] - on_nc + on_opening,
        "interest on normal_cost": on_nc + on_normal_cost,
        "assumptions": sums["assumptions"] - on_opening - on_normal_cost,
    }
    amounts = [sum(sums[name] for name in names) for names in _IAS19.values()]
    return pl.DataFrame({"line": list(_IAS19), "amount": amounts})


class Totals:
    """The whole fund's movement, added up over the slices."""

    def __init__(self) -> None:
        self.lines, self.interest_on_normal_cost = dict.fromkeys(COLUMNS, 0.0), 0.0
        # For each pair of an old and a new status.
        self._rows, self._heads = np.zeros((2, len(STATUS_NAMES) ** 2))

    def add(self, moved: ByMember) -> None:
        for name in COLUMNS:
            self.lines[name] += float(moved.lines[name].sum())
        self.interest_on_normal_cost += float(moved.interest_on_normal_cost.sum())
        pairs = (moved.old_status.astype(np.intp) + 1) * len(STATUS_NAMES) + moved.new_status + 1
        self._rows += np.bincount(pairs, minlength=len(self._rows))
        self._heads += np.bincount(pairs, moved.heads, len(self._heads))

    def statuses(self) -> pl.DataFrame:
        """Returns the number of members for each pair of an old and a new status."""
        pairs, names = np.flatnonzero(self._rows), pl.Series(STATUS_NAMES)
        old, new = (names.gather(codes) for codes in np.divmod(pairs, len(STATUS_NAMES)))
        members = pl.Series(self._heads[pairs]).round().cast(pl.Int64)
        return pl.DataFrame({"old_status": old, "new_status": new, "members": members}).sort(
            "old_status", "new_status"
        )
