"""Baitirahmah, Susanti and Lestia on projected unit credit (PUC) and individual level premium (ILP).

The PUC figures here are the corrected ones.
"""

import pytest

import valuation
from tests.support import PENSION, TMI_2011, census, changed, close, config, one


def settings(pay="final_pay", **sections):
    assumptions = {"interest": 0.09, "salary_growth": 0.015, "mortality": TMI_2011}
    benefit = PENSION | {"amount": f"0.02 * service * {pay}"}
    return changed(config(benefit, assumptions=assumptions, plan={"retirement_age": 60}), **sections)


@pytest.mark.parametrize(
    ("pay", "pension", "ilp", "puc"),
    [
        ("final_pay", 35_741_876.27, (1_109_576.75, 7_256_476.18), (19_600_316.88, 544_453.25, 2_722_266.23)),
        (
            "average_pay(5)",
            34_700_963.09,
            (1_077_262.38, 7_045_144.72),
            (19_029_495.47, 528_597.10, 2_642_985.48),
        ),
        (
            "career_average_pay",
            27_874_289.65,
            (865_334.01, 5_659_162.95),
            (15_285_848.62, 424_606.91, 2_123_034.53),
        ),
    ],
)
def test_one_member(pay, pension, ilp, puc):
    member, plan = (
        {"age": 29, "service": 5, "salary": 31_758_763.35},
        settings(pay, funding={"compare": ["ilp"]}),
    )
    actual = one(member, plan)
    assert (actual["pvfb"], actual["nc"], actual["al"]) == close(puc, rel=0, abs=0.01)
    assert (actual["nc_ilp"], actual["al_ilp"]) == close(ilp, rel=1e-7 * (pay == "final_pay"), abs=0.01)
    assert valuation.explain(census(member), plan, "m0")["amount"].item() == close(pension, rel=0, abs=0.01)


def fund(method):
    """Returns the fund's projection under this cost method, without its first row."""
    projection = {"returns": [0.0905, 0.09, 0.09103, 0.08954, 0.0903], "survivorship": "none"}
    plan = settings(funding={"method": method, "assets": 0}, projection=projection)
    return valuation.project(
        census({"age": 24, "service": 0, "salary": 31_758_763.35 / 1.015**5}), plan
    ).projection[1:]


def test_the_fund_under_ilp():
    years = fund("ilp")
    assert [*years["al"]] == close(
        [1_210_443.33, 2_530_973.21, 3_971_495.80, 5_542_747.85, 7_256_476.18], rel=1e-6
    )
    assert [*years["assets"]] == close(
        [1_209_993.45, 2_528_447.22, 3_969_843.57, 5_534_656.38, 7_246_289.01], rel=1e-6
    )
    assert [*years["loss"]] == close([-554.79, 0.0, -3_747.78, 2_336.71, -1_993.84], abs=0.01)


def test_the_fund_under_puc():
    years = fund("puc")
    assert [*years["nc"]] == close(
        [384_463.94, 419_422.20, 457_549.96, 499_123.77, 544_453.25], rel=0, abs=0.01
    )
    assert [*years["assets"]] == close(
        [384_321.04, 838_012.36, 1_372_112.94, 1_993_628.91, 2_718_585.32], rel=0, abs=0.01
    )
