"""Each shortcut that a run can take gives the same figures as the general calculation."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import valuation
from kernels.census.blocks import COUPLES
from tests.support import PENSION, census, close, config, fund, whole_plan
from valuation.pricing import annuities


def married_fund(size):
    """Returns a random census with spouses' ages.

    Some spouses share a birthday with the member, and some were not born when the member was hired.
    """
    random, members = np.random.default_rng(1), fund(size)
    gap = random.choice([-21.5, -3.3, -2.0, 0.0, 0.4, 1.7, np.nan], size)
    return members.with_columns(spouse_age=(pl.col("age") + gap).fill_nan(None))


@pytest.mark.parametrize(
    "sections",
    [
        {"funding": {"compare": ["ean"]}, "output": {"cash_flows": True, "solvency": False}},
        {"assumptions": {"interest": {"yearly": [0.05, 0.06, 0.07]}, "exit_timing": "end"}},
    ],
)
def test_couples_who_share_their_cells_have_the_bits_of_those_who_do_not(sections, monkeypatch):
    members, settings, shared = married_fund(400), whole_plan(**sections), []

    def as_couples(basis, lives, size):
        blocks = annuities._in_blocks(basis, lives, couples=True, size=size)
        shared.extend((blocks.table["stop"] - blocks.table["begin"])[blocks.table["cell_sharing"] == COUPLES])
        return blocks

    expected = valuation.value(members, settings)
    monkeypatch.setattr(annuities, "_arranged", as_couples)
    actual = valuation.value(members, settings)
    assert sum(shared) > 150 and max(shared) > 1
    assert_frame_equal(actual.members, expected.members, check_exact=True)
    if "output" in sections:
        assert actual.cash_flows["amount"].to_list() == close(expected.cash_flows["amount"], rel=1e-12)


@pytest.mark.parametrize(("spouse_ages", "as_couples"), [(1, True), (60, False)])
def test_couples_share_their_cells_only_if_they_fill_their_blocks(spouse_ages, as_couples, monkeypatch):
    sorts, arranged = set(), annuities._arranged

    def noted(basis, lives, size):
        blocks = arranged(basis, lives, size)
        sorts.update(blocks.table["cell_sharing"].tolist())
        return blocks

    monkeypatch.setattr(annuities, "_arranged", noted)
    monkeypatch.setattr(annuities, "FEW_ROWS", 100)
    members = census(*({"spouse_age": 20.5 + row % spouse_ages} for row in range(120)))
    valuation.value(members, config(plan={"survivor_fraction": 0.5}))
    assert (COUPLES in sorts) == as_couples


@pytest.mark.parametrize("method", ["udd", "woolhouse"])
@pytest.mark.parametrize(
    "terms",
    [
        {"payments_per_year": 1, "payment_timing": "arrears"},
        {"payments_per_year": 12},
        {"payments_per_year": 365, "payment_timing": "arrears"},
        {"payments_per_year": "continuous"},
    ],
)
def test_sums_by_half_year_agree_with_adding_each_instalment(terms, method):
    """A factor by age makes the kernels add the instalments one by one. This one changes nothing else."""
    plan = {"survivor_fraction": 0.6, "guarantee_years": 5, "pension_increase": 0.03, **terms}
    assumptions = {"annuity_method": method, "married": 0.8, "interest": {"yearly": [0.02, 0.09, 0.05]}}
    rows = {"spouse_age": 37.0}, {"age": 70.0, "status": "pensioner", "pension": 1e7}, {"sex": "F"}
    plain, by_age = (
        valuation.value(
            census(*rows),
            config(PENSION, plan=plan | factor, assumptions=assumptions, output={"cash_flows": True}),
        )
        for factor in ({}, {"age_factor": {"by_age": {"0": 1}}})
    )
    assert plain.members["pvfb"].to_list() == close(by_age.members["pvfb"], rel=1e-12)
    assert plain.summary["duration"].to_list() == close(by_age.summary["duration"], rel=1e-12, abs=0)
    assert plain.cash_flows["amount"].to_list() == close(by_age.cash_flows["amount"], rel=1e-12)
