"""On random plans, exposure and expected exits agree with a walk through each member's calendar."""

from datetime import date

import numpy as np
import pytest

import valuation
from tests.builders import stepped_plans
from tests.references.calendar_basis import YEAR, Basis
from tests.references.calendar_career import CAUSES, Career
from tests.support import changed, close, frame, seeds
from valuation import experience

YEARS = 4


@pytest.mark.parametrize("seed", seeds(12))
def test_members_who_all_stay(seed, tmp_path):
    settings = changed(stepped_plans.plan(seed, tmp_path), output={"group_by": ["member_id"]})
    settings["assumptions"].pop("service_table", None)
    settings["funding"] = {}
    # The study needs no benefit, and one lump sum compiles quickly.
    settings["plan"]["benefits"] = [{"name": "grant", "form": "lump_sum", "amount": "pay"}]
    rows = [
        row | {"joint_id": None} for row in stepped_plans.members(seed, settings) if row["status"] == "active"
    ]
    today = date.fromisoformat(settings["valuation_date"])
    for years in (0, YEARS):
        valuation.value(
            frame(rows), settings, out=tmp_path / str(years), date=today.replace(year=today.year + years)
        )
    study = experience([tmp_path / "0", tmp_path / str(YEARS)], out=tmp_path / "study").experience

    spread = Basis(changed(settings, assumptions={"exit_timing": "mid_year"}))
    for row in rows:
        career = Career(spread, settings["tables"], row, None, 0)
        years = np.diff(np.minimum(career.edges, YEARS * YEAR)) / YEAR
        for cause in CAUSES if len(years) else ():
            q, member_rows = (
                career.yearly_rate(cause)[0],
                study.filter(member_id=row["member_id"], cause=cause),
            )
            assert member_rows["exposure"].sum() == close((years * (q > 0)).sum(), abs=1 / YEAR), (row, cause)
            assert member_rows["expected"].sum() == close((years * q).sum(), abs=np.max(q) / YEAR), (
                row,
                cause,
            )
        if rises := study.filter(member_id=row["member_id"], cause="pay_rise")["expected"].to_list():
            salary = (
                career.pay.rate
                if career.pay.is_dated
                else lambda day, pay=career.pay: pay.between(day, day + YEAR)
            )
            assert rises == close([salary(YEARS * YEAR) / salary(0) - 1], rel=1e-3), row
